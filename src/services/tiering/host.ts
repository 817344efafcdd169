/** Moves what a walk found due. Each candidate is held against its row and the rules that its bucket has now. */
import { errorCode, ignore } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import { objectSlot } from "../../drive/slot.ts";
import { Turns } from "../../store/turns.ts";
import { reportFailure } from "../context.ts";
import { walkHost } from "../lifecycle/host.ts";
import type { Candidate, ExpiryRequest, LifecycleHost, Outcome } from "../lifecycle/protocol.ts";
import { LIFECYCLE } from "../lifecycle/rules.ts";
import { hasTransitions, tierDueFor } from "../lifecycle/transitions.ts";
import { announceChore, type TieringContext } from "./context.ts";
import type { Mover } from "./mover.ts";
import { remoteIdIn } from "./settings.ts";

/** For each set. */
const AT_ONCE = 8;
/** A move counts as a download for as long as its tier takes, so all sets together must leave most of those to clients. */
const BUFFERS_PER_MOVE = 8;
const SPARING = ["PreconditionFailed", "NoSuchKey", "NoSuchBucket"];

export function transitionHost(context: TieringContext, mover: Mover, bufferCount: number): LifecycleHost {
  const { store, ledger, outages, clock, timing, stopping } = context;
  const turns = new Turns(Math.max(1, Math.floor(bufferCount / BUFFERS_PER_MOVE)));

  async function move({ name, id }: ExpiryRequest["bucket"], candidate: Candidate): Promise<Outcome> {
    if (stopping.aborted) return "failed";
    const { key, version, born } = candidate;
    const bucket = await store.buckets.get(name);
    const lifecycle = bucket.id === id ? LIFECYCLE.of(bucket.settings) : undefined;
    const tier = lifecycle && tierDueFor(lifecycle, candidate, clock.now(), timing.dayMs);
    if (!tier) return "spared";
    if (outages.isPaused(tier, "moving")) return "failed";
    // A tier that leads back to this bucket would have its objects moved in turn, without end.
    const remoteId = remoteIdIn(key);
    if (remoteId && (await ledger.read({ tier, bucketId: id, id: remoteId }))) return "spared";
    const standing = await store.tiered.examine(objectSlot(id, key, version));
    const { record } = standing;
    const isAsSeen = record.born === born && record.transition?.tier === candidate.tier;
    if (!isAsSeen || !Bun.deepEquals(record.tags ?? [], candidate.tags ?? [])) return "spared";
    try {
      const moved = await mover.move({ bucket, key, version, standing, tier });
      await announceChore(context, "s3:LifecycleTransition", name, moved);
      return "removed";
    } catch (error) {
      if (SPARING.includes(errorCode(error) ?? "") || stopping.aborted) throw error;
      const object = { key, size: record.size, etag: record.etag, versionId: record.alias ?? (version || undefined) };
      await announceChore(context, "s3:ObjectTransition:Failed", name, object).catch(ignore);
      throw error;
    }
  }

  return {
    ...walkHost(context, "tiering/walks", hasTransitions),
    expire: ({ bucket, candidates }) =>
      mapLimited(candidates, AT_ONCE, (candidate) =>
        turns
          .take(() => move(bucket, candidate))
          .catch((error: unknown) => {
            if (SPARING.includes(errorCode(error) ?? "")) return "spared";
            reportFailure(context, "tiering", error);
            return "failed";
          }),
      ),
  };
}
