/** What a node asks of the thread behind one of its drive folders. */
import { defineCall } from "../grid/definitions.ts";
import type { Service } from "../grid/service.ts";
import type { DiskSpace } from "./capacity.ts";
import type { Format } from "./format.ts";

export interface DriveReport {
  /**
   * - blank: missing, or without a format.
   * - draft: part of a pool that is still being created. It has never held data.
   * - refused: not ours to touch. It stops a start.
   */
  state: "blank" | "draft" | "closed" | "open" | "faulty" | "refused";
  cause?: string;
  format?: Format;
  filling?: boolean;
  /** Its index is sound, but its folder of shards was removed and is being filled again. */
  shardsLost?: boolean;
  /** Differs each time the drive is opened. */
  openedAs?: string;
  indexDamaged?: boolean;
  /** There is an index but no format. */
  orphaned?: boolean;
  /** Device and inode of the folder, to notice two names for one. */
  identity?: string;
  onRootFilesystem?: boolean;
  space?: DiskSpace;
  /** Slots that wait for settling or repair. */
  pendingSlots?: number;
  ioErrors?: number;
}

export interface DriveOrder {
  /**
   * - draft: note the format of a new pool.
   * - open: store this format and serve; a draft becomes a drive.
   * - refill: start over with an empty index, to be filled from the others.
   */
  action: "draft" | "open" | "refill";
  format: Format;
}

export const controlCalls = {
  /** Changes nothing in a folder that is not serving. */
  probe: defineCall<void, DriveReport>(50, "control.probe"),
  carryOut: defineCall<DriveOrder, DriveReport>(51, "control.carryOut"),
  /** Takes the `openedAs` from before the filling began: the drive may have been wiped again since. */
  finishFilling: defineCall<string | undefined, void>(52, "control.finishFilling"),
  readCredentials: defineCall<void, string | undefined>(53, "control.readCredentials"),
  writeCredentials: defineCall<string, void>(54, "control.writeCredentials"),
  close: defineCall<void, void>(55, "control.close"),
  /** Answers as soon as the thread runs, without going near the drive. */
  awake: defineCall<void, void>(56, "control.awake"),
};

export type DriveControl = Service<typeof controlCalls>;
