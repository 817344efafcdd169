/** Root credentials for an operator who gave none. Every drive has a copy, so they outlive any of them. */
import { randomBytes } from "node:crypto";
import { ignore, SetupError } from "../common/errors.ts";
import { drivePaths } from "../drive/paths.ts";
import type { Credentials } from "./settings.ts";
import type { OwnDrive } from "./supervisor.ts";

function parse(text: string | undefined): Credentials | undefined {
  try {
    const { accessKey, secretKey } = JSON.parse(text ?? "");
    return typeof accessKey === "string" && typeof secretKey === "string" ? { accessKey, secretKey } : undefined;
  } catch {
    return undefined;
  }
}

/** Hexadecimal, so that neither needs quoting or can be taken for a flag. */
function generate(): Credentials {
  return { accessKey: `bunker-${randomBytes(6).toString("hex")}`, secretKey: randomBytes(20).toString("hex") };
}

export async function keepCredentials(drive: OwnDrive, credentials: Credentials): Promise<void> {
  await drive.control.writeCredentials(`${JSON.stringify(credentials, null, 2)}\n`);
}

/** `drives` are those that are online. */
export async function loadOrGenerateCredentials(
  drives: OwnDrive[],
): Promise<{ credentials: Credentials; file: string }> {
  const stored = await Promise.all(drives.map(({ control }) => control.readCredentials().then(parse, ignore)));
  const copies = Map.groupBy(
    stored.flatMap((found) => found ?? []),
    (found) => JSON.stringify(found),
  );
  const credentials = [...copies.values()].sort((a, b) => b.length - a.length)[0]?.[0] ?? generate();
  const writes = await Promise.allSettled(drives.map((drive) => keepCredentials(drive, credentials)));
  const keeper = drives[writes.findIndex(({ status }) => status === "fulfilled")];
  if (!keeper) {
    throw new SetupError("No drive can keep generated credentials. Set BUNKER_ROOT_USER and BUNKER_ROOT_PASSWORD.");
  }
  return { credentials, file: drivePaths(keeper.endpoint.path).credentials };
}
