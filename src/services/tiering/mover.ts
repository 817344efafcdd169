/**
 * Moves a version to a tier:
 * 1. Note the stamp of its row.
 * 2. Enter a new remote object in the ledger.
 * 3. Upload the bytes as they are stored, and read them all back.
 * 4. Restate the row without its shards, if it still has that stamp.
 *
 * Whatever is cut off before the last step leaves the version as it was, and an entry for the reaper.
 */
import { sleep } from "../../common/clock.ts";
import { BunkerError, ignore } from "../../common/errors.ts";
import type { Manifest } from "../../drive/manifest.ts";
import { storedSize } from "../../drive/record.ts";
import { objectSlot } from "../../drive/slot.ts";
import { preconditionFailed } from "../../set/conditions.ts";
import type { Written } from "../../set/objects.ts";
import type { Standing } from "../../set/tiering.ts";
import type { Bucket } from "../../store/buckets.ts";
import type { Source } from "./backends/backend.ts";
import { AlteredCopy, checksummed } from "./blocks.ts";
import type { TieringContext } from "./context.ts";
import type { Account, Entry } from "./ledger.ts";
import { TierFailure } from "./link.ts";
import { readRemote } from "./reader.ts";
import type { Reaper } from "./reaper.ts";

const RENEWALS_PER_LEASE = 3;

export interface Move {
  bucket: Bucket;
  key: string;
  version: string;
  standing: Standing;
  tier: string;
}

/** Keeps saying in the ledger that an upload is under way, and stops the upload if it cannot. */
class Lease {
  readonly #ended = new AbortController();
  readonly signal: AbortSignal;
  #renewing: Promise<void> | undefined;

  constructor(
    private readonly context: TieringContext,
    private readonly account: Account,
    private readonly entry: Omit<Entry, "busyUntil">,
  ) {
    this.signal = AbortSignal.any([this.#ended.signal, context.stopping]);
  }

  #write(forMs: number): Promise<void> {
    const { ledger, clock } = this.context;
    return ledger.write(this.account, { ...this.entry, busyUntil: clock.now() + forMs });
  }

  async begin(): Promise<void> {
    await this.#write(this.context.timing.leaseMs);
    this.#renewing = this.#keepRenewing().catch(() => this.#ended.abort());
  }

  async #keepRenewing(): Promise<void> {
    const { clock, timing } = this.context;
    for (;;) {
      await sleep(clock, timing.leaseMs / RENEWALS_PER_LEASE, this.signal);
      if (this.signal.aborted) return;
      await this.#write(timing.leaseMs);
    }
  }

  async end(): Promise<void> {
    this.#ended.abort();
    await this.#renewing;
  }

  /** After a failure. A mover that was frozen past its lease may have uploaded after its entry went. */
  reenter(mayStillArrive: boolean): Promise<void> {
    return this.#write(mayStillArrive ? this.context.timing.leaseMs : 0);
  }
}

export class Mover {
  /** Moves that are under way on this node. */
  active = 0;

  constructor(
    private readonly context: TieringContext,
    private readonly reaper: Reaper,
  ) {}

  /** Fails with `PreconditionFailed` or `NoSuchKey` if the version has changed or gone. */
  async move(move: Move): Promise<Written> {
    const { store, tiers, outages } = this.context;
    const { bucket, key, version, standing, tier } = move;
    const account = { tier, bucketId: bucket.id, id: crypto.randomUUID() };
    const { id } = account;
    const lease = new Lease(this.context, account, { bucket: bucket.name, key, version, born: standing.record.born });
    let isUploading = false;
    // The source may be another tier, whose failures must not pause this one.
    let isSourceAtFault = false;
    const blameSource = (): void => {
      isSourceAtFault = true;
    };
    this.active++;
    try {
      await lease.begin();
      const link = await tiers.hold(tier);
      const { source, blocks } = checksummed(await this.#sourceOf(move, blameSource));
      isUploading = true;
      const transition = { tier, id, version: await link.upload(id, source, lease.signal) };
      isUploading = false;
      for await (const _ of readRemote(link, transition, blocks, { offset: 0, length: blocks.size })) {
        lease.signal.throwIfAborted();
      }
      outages.noteSuccess(tier, "moving");
      const manifest: Manifest = { ...blocks, parts: standing.parts };
      const slot = objectSlot(bucket.id, key, version);
      return await store.tiered.switchToTier(slot, { stamp: standing.stamp, transition, manifest });
    } catch (error) {
      const isOfTier = !isSourceAtFault && (error instanceof TierFailure || error instanceof AlteredCopy);
      if (isOfTier && !this.context.stopping.aborted) outages.noteFailure(tier, "moving", id, error);
      await lease.end();
      await lease.reenter(isUploading).catch(ignore);
      await this.reaper.review(account).catch(ignore);
      throw error;
    } finally {
      await lease.end();
      this.active--;
    }
  }

  /** If this is a later write than the one that was seen, the last step fails. */
  async #sourceOf({ bucket, key, version, standing }: Move, onFailure: () => void): Promise<Source> {
    const { record, parts } = standing;
    const object = await this.context.store.tiered.open(objectSlot(bucket.id, key, version));
    if (object.info.size !== record.size || object.info.etag !== record.etag) throw preconditionFailed("Lifecycle");
    async function* read(offset: number, length: number): AsyncGenerator<Uint8Array> {
      const content = object.readStored(offset, length);
      try {
        yield* content instanceof Uint8Array ? [content] : content;
      } catch (error) {
        if (error instanceof BunkerError) onFailure();
        throw error;
      }
    }
    return { size: parts?.reduce((sum, part) => sum + part.size, 0) ?? storedSize(record), read };
  }
}
