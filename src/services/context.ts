import { type Clock, sleep } from "../common/clock.ts";
import { errorCode, errorMessage } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import type { Drive } from "../drive/drive.ts";
import type { SetAddress } from "../set/topology.ts";
import type { MappedDrive } from "../store/cluster-map.ts";
import type { Dispatcher } from "../store/dispatcher.ts";
import type { Store } from "../store/store.ts";

/** What the background services of a node work with. */
export interface ServiceContext {
  dispatcher: Dispatcher;
  store: Store;
  /** Throws while the drive is offline. A call fails if the drive hangs. */
  drive(id: string): Drive;
  clock: Clock;
  log: Log;
  /** Aborts when the node stops. */
  stopping: AbortSignal;
}

/** A set's drives as they are now. */
export function drivesOf({ dispatcher }: ServiceContext, { pool, set }: SetAddress): MappedDrive[] {
  return dispatcher.sets.find((found) => found.pool === pool && found.set === set)?.drives ?? [];
}

type SetDrives = { set: number; drives: MappedDrive[] };

export function isSound({ online, filling }: MappedDrive): boolean {
  return online && !filling;
}

/** Chores that need doing once per set fall to this drive's node. Each set starts its search one drive further on. */
export function stewardDrive({ set, drives }: SetDrives): MappedDrive | undefined {
  return drives.slice(set % drives.length).find(isSound) ?? drives.find(isSound);
}

export function isSteward(set: SetDrives | undefined): boolean {
  return set !== undefined && stewardDrive(set)?.localThread !== undefined;
}

/** Drives and nodes come and go, and the next round tries again. Only other failures are worth a line. */
const PASSING = [
  "ServiceUnavailable",
  "SlowDown",
  "StorageFull",
  "DriveOffline",
  "Disconnected",
  "DeadlineExceeded",
  "DriveFull",
  "UnknownHandler",
];

export function reportFailure({ log, stopping }: ServiceContext, chore: string, error: unknown): void {
  if (stopping.aborted || PASSING.includes(errorCode(error) ?? "")) return;
  log.error("A background chore failed", { chore, cause: errorMessage(error) });
}

/** Runs `round` until the node stops, with a pause before each. */
export async function repeat(
  context: ServiceContext,
  chore: string,
  pauseMs: number,
  round: () => Promise<void>,
): Promise<void> {
  for (;;) {
    await sleep(context.clock, pauseMs, context.stopping);
    if (context.stopping.aborted) return;
    await round().catch((error) => reportFailure(context, chore, error));
  }
}
