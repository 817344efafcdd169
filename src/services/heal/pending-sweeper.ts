/**
 * Finishes what writes left undone. Each drive notes a write as pending until it hears that all drives have it, so
 * a write that was cut off, or that missed a drive, is found there whatever became of the writer.
 */
import type { PendingSlot } from "../../drive/drive.ts";
import type { MappedDrive } from "../../store/cluster-map.ts";
import { drivesOf, repeat, type ServiceContext } from "../context.ts";
import type { Healer } from "./healer.ts";

const PAUSE_MS = 2000;
const MINIMUM_AGE_MS = 2000;
const PAGE = 512;
const LONGEST_BACK_OFF_MS = 60_000;
/** A long backlog that cannot be cleared gets one part in this many of the time. */
const REST_PER_WORK = 30;

/** A round that left entries behind, as it does while a drive is away. */
interface Setback {
  /** The drives that were online then. Any change is worth another try. */
  lineUp: string;
  backOffMs: number;
  /** When to try all entries again, and when those of cut-off writes, which need no more than a quorum. */
  allAt: number;
  cutOffAt: number;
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
    const { clock } = this.context;
    const drives = drivesOf(this.context, { pool, set });
    const lineUp = drives.map(({ online, report }) => online && report?.openedAs).join();
    for (const drive of drives) {
      if (!drive.online || drive.localThread === undefined) continue;
      const earlier = this.#setbacks.get(drive.id);
      const setback = earlier?.lineUp === lineUp ? earlier : undefined;
      const startedAt = clock.monotonic();
      const restedAt = (): number => clock.monotonic() + REST_PER_WORK * (clock.monotonic() - startedAt);
      if (drive.report?.pendingSlots === 0) this.#setbacks.delete(drive.id);
      else if (!setback || startedAt >= setback.allAt) {
        const { cleared, left } = await this.#sweepDrive(pool, drive, drives.length, false);
        const backOffMs = Math.min(2 * (setback?.backOffMs ?? PAUSE_MS), LONGEST_BACK_OFF_MS);
        const isHopeless = backOffMs === LONGEST_BACK_OFF_MS || drives.some(({ online }) => !online);
        const allAt = Math.max(startedAt + backOffMs, isHopeless ? restedAt() : 0);
        if (left > cleared) this.#setbacks.set(drive.id, { lineUp, backOffMs, allAt, cutOffAt: 0 });
        else this.#setbacks.delete(drive.id);
      } else if (startedAt >= setback.cutOffAt) {
        await this.#sweepDrive(pool, drive, drives.length, true);
        setback.cutOffAt = restedAt();
      }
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
