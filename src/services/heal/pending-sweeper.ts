/**
 * Finishes what writes left undone. Each drive notes a write as pending until it hears that all drives have it, so
 * a write that was cut off, or that missed a drive, is found there whatever became of the writer.
 */
import type { PendingSlot } from "../../drive/drive.ts";
import type { MappedDrive } from "../../store/cluster-map.ts";
import { repeat, type ServiceContext } from "../context.ts";
import type { Healer } from "./healer.ts";

const PAUSE_MS = 2000;
const MINIMUM_AGE_MS = 2000;
const PAGE = 512;
/** How long a drive's entries are left alone after a round that could not clear any of them. */
const RETRY_MS = 60_000;

interface Setback {
  /** The drives that were online then. Any change is worth another try. */
  online: string;
  at: number;
}

export class PendingSweeper {
  readonly #setbacks = new Map<string, Setback>();

  constructor(
    private readonly context: ServiceContext,
    private readonly healer: Healer,
  ) {}

  start(): void {
    for (const { pool, set } of this.context.dispatcher.sets) {
      void repeat(this.context, "pending writes", PAUSE_MS, () => this.#sweepSet(pool, set));
    }
  }

  async #sweepSet(pool: number, set: number): Promise<void> {
    const { dispatcher, clock } = this.context;
    const drives = dispatcher.sets.find((found) => found.pool === pool && found.set === set)?.drives ?? [];
    const online = drives
      .map((drive) => (drive.online ? `${drive.report?.format?.generations[drive.id]}` : "-"))
      .join();
    for (const drive of drives) {
      if (!drive.online || drive.localThread === undefined || drive.report?.pendingSlots === 0) continue;
      const setback = this.#setbacks.get(drive.id);
      const allOnline = drives.every((other) => other.online);
      // While the same drives stay away, only cut-off writes can be helped.
      const unconfirmedOnly = setback?.online === online && (!allOnline || clock.monotonic() - setback.at < RETRY_MS);
      const { cleared, left } = await this.#sweepDrive(pool, drive, drives.length, unconfirmedOnly);
      if (unconfirmedOnly) continue;
      if (left > 0 && cleared === 0) this.#setbacks.set(drive.id, { online, at: clock.monotonic() });
      else this.#setbacks.delete(drive.id);
    }
  }

  async #sweepDrive(
    pool: number,
    { id }: MappedDrive,
    driveCount: number,
    unconfirmedOnly: boolean,
  ): Promise<{ cleared: number; left: number }> {
    const result = { cleared: 0, left: 0 };
    const request = { minimumAgeMs: MINIMUM_AGE_MS, unconfirmedOnly, limit: PAGE };
    let page: PendingSlot[] = [];
    do {
      page = await this.context.drive(id).pending({ ...request, after: page.at(-1)?.slot });
      const outcomes = await this.healer.repairAll(page.map((pending) => ({ ...pending, pool })));
      for (const outcome of outcomes) result[outcome?.whole === (1 << driveCount) - 1 ? "cleared" : "left"]++;
    } while (page.length === PAGE && !this.context.stopping.aborted);
    return result;
  }
}
