import { dirname } from "node:path";
import type { Log } from "../common/log.ts";
import { drivesInside, isFormatted } from "../drive/nearby.ts";
import type { Layout } from "../store/layout.ts";

/**
 * Drive arguments that are valid, but seldom meant. `./data` and the default `./data/{1...4}` are two stores, and
 * whoever goes from one to the other finds their objects gone. No drive of a larger set is read here: it may hang.
 */
export function warnOfMistakenDrives(layout: Layout, log: Log): void {
  const [first, ...others] = layout.flat(2);
  if (!first || first.node !== undefined) return;
  const drive = first.path;
  const [otherDrive] = [dirname(drive)].filter(isFormatted).concat(others.length === 0 ? drivesInside(drive) : []);
  if (otherDrive) log.warn("Another store's drive is nested with this one, and is not served", { drive, otherDrive });
  if (others.length === 0 && drive.includes(",")) {
    log.warn("This is taken as one drive. Separate several with spaces, not commas", { drive });
  }
}
