/** Moves what a walk found due. Each candidate is held against its row and the rules that its bucket has now. */
import { errorCode, ignore } from "../../common/errors.ts";
import { mapLimited } from "../../common/lists.ts";
import { objectSlot } from "../../drive/slot.ts";
import { reportFailure } from "../context.ts";
import { walkHost } from "../lifecycle/host.ts";
import type { Candidate, ExpiryRequest, LifecycleHost, Outcome } from "../lifecycle/protocol.ts";
import { LIFECYCLE } from "../lifecycle/rules.ts";
import { hasTransitions, tierDueFor } from "../lifecycle/transitions.ts";
import { announceChore, type TieringContext } from "./context.ts";
import type { Mover } from "./mover.ts";

/** For each set. Every move holds a transfer buffer, and clients need them more. */
const AT_ONCE = 8;
const SPARING = ["PreconditionFailed", "NoSuchKey", "NoSuchBucket"];

export function transitionHost(context: TieringContext, mover: Mover): LifecycleHost {
  const { store, outages, clock, timing, stopping } = context;

  async function move({ name, id }: ExpiryRequest["bucket"], candidate: Candidate): Promise<Outcome> {
    const { key, version, born } = candidate;
    const bucket = await store.buckets.get(name);
    const lifecycle = bucket.id === id ? LIFECYCLE.of(bucket.settings) : undefined;
    const tier = lifecycle && tierDueFor(lifecycle, candidate, clock.now(), timing.dayMs);
    if (!tier) return "spared";
    if (outages.isPaused(tier, "moving")) return "failed";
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
      mapLimited(candidates, AT_ONCE, async (candidate) => {
        if (stopping.aborted) return "failed";
        return move(bucket, candidate).catch((error: unknown) => {
          if (SPARING.includes(errorCode(error) ?? "")) return "spared";
          reportFailure(context, "tiering", error);
          return "failed";
        });
      }),
  };
}
