/**
 * Removes remote objects that no version needs. Promises:
 * - One goes only on proof that no version refers to it, and that none ever will: its bucket is gone, or every pool has
 *   said so under the key's lock and fenced the move that made it. An error is never such proof.
 * - Its entry goes only after the tier has confirmed that, and never while its upload may be under way.
 * - Deletes and overwrites are heard of at once. The patrol over the whole ledger finds whatever was not.
 */
import { sleep } from "../../common/clock.ts";
import { errorCode } from "../../common/errors.ts";
import type { Transition } from "../../drive/record.ts";
import { objectSlot, type Slot } from "../../drive/slot.ts";
import { reportFailure } from "../context.ts";
import type { TieringContext } from "./context.ts";
import { type Account, accountOf, type Entry, entryNameOf, LEDGER_PREFIX, ledgerPrefixOf } from "./ledger.ts";
import { keepPatrolling, visitEach } from "./patrol.ts";
import { tierInUse } from "./tiers.ts";
import { WorkQueue } from "./work-queue.ts";

const AT_ONCE = 16;

/** What is known of an upload that has ended. */
interface Ending {
  isComplete: boolean;
  version?: string;
}

export class Reaper {
  readonly queue: WorkQueue;
  /** By this node, since it started. */
  removed = 0;

  constructor(private readonly context: TieringContext) {
    this.queue = new WorkQueue(AT_ONCE, (error) => reportFailure(context, "tiering", error));
  }

  start(): void {
    const { pauseMs: firstAfterMs, ledgerPatrolMs: everyMs } = this.context.timing;
    const visit = (name: string): Promise<void> => this.review(accountOf(name));
    void keepPatrolling(this.context, { name: "ledger", prefix: LEDGER_PREFIX, firstAfterMs, everyMs, visit });
  }

  /** A row that referred to the object has been replaced. */
  noteRelease({ bucket: bucketId }: Slot, { tier, id, version }: Transition): void {
    const { clock, timing, stopping } = this.context;
    const account = { tier, bucketId, id };
    const dueAt = clock.monotonic() + timing.graceMs;
    this.queue.add(entryNameOf(account), async () => {
      if (dueAt > clock.monotonic()) await sleep(clock, dueAt - clock.monotonic(), stopping);
      if (!stopping.aborted) await this.review(account, { isComplete: true, version });
    });
  }

  noteDeletedBucket(bucketId: number): void {
    const { context } = this;
    this.queue.add(`bucket/${bucketId}`, async () => {
      for (const { name } of await context.tiers.list()) {
        await visitEach(context, ledgerPrefixOf(name, bucketId), (entry) => this.review(accountOf(entry)));
      }
    });
  }

  /** Removes the object and its entry, if that is safe. */
  async review(account: Account, ending?: Ending): Promise<void> {
    const { ledger, tiers, outages } = this.context;
    const { tier, id } = account;
    if (outages.isPaused(tier, "removing")) return;
    const entry = await ledger.read(account);
    const ended = entry && (await this.#proveUnwanted(account, entry, ending));
    if (!ended) return;
    try {
      await (await tiers.link(tier)).remove({ id, version: ended.version }, !ended.isComplete);
      outages.noteSuccess(tier, "removing");
      this.removed++;
    } catch (error) {
      // A tier goes only while its ledger is empty, so nothing was uploaded for an entry that has none.
      if (errorCode(error) !== "XMinioAdminTierNotFound") return outages.noteFailure(tier, "removing", id, error);
    }
    await ledger.remove(account);
  }

  /** Undefined if the object is needed, or may yet be. */
  async #proveUnwanted({ bucketId, id }: Account, entry: Entry, ending?: Ending): Promise<Ending | undefined> {
    const { store, clock } = this.context;
    const slot = objectSlot(bucketId, entry.key, entry.version);
    const referring = await store.tiered.referenceTo(slot, id);
    // The rows of a deleted bucket stay for a while.
    if (referring && (await store.buckets.isAlive(entry.bucket, bucketId))) return undefined;
    if (referring) return { isComplete: true, version: referring.version };
    if (!ending && clock.now() < entry.busyUntil) return undefined;
    return (await store.tiered.disown(slot, { id, born: entry.born })) ? (ending ?? { isComplete: false }) : undefined;
  }

  /** Gives up on removing what is left in a tier that is out of reach. It throws if a version is there. */
  async writeOff(tier: string): Promise<void> {
    const { context } = this;
    const requireUnwanted = async (name: string): Promise<void> => {
      const account = accountOf(name);
      const entry = await context.ledger.read(account);
      if (!entry || (await this.#proveUnwanted(account, entry))) return;
      throw tierInUse(`The tier ${tier} holds or is receiving ${JSON.stringify(`${entry.bucket}/${entry.key}`)}.`);
    };
    // Nothing is forgotten of a tier that is going to stay.
    await visitEach(context, ledgerPrefixOf(tier), requireUnwanted);
    await visitEach(context, ledgerPrefixOf(tier), async (name) => {
      await this.review(accountOf(name));
      await requireUnwanted(name);
      await context.ledger.remove(accountOf(name));
    });
  }
}
