/**
 * Temporary copies of versions that are in a tier. A request is a document, which outlasts any crash and decides how long
 * the copy stays. The copy is a hidden object, and the mark in the version's row only tells readers about it. `tend` brings
 * both into line with the request, so it may run at any time and any number of times.
 */
import { errorCode } from "../../common/errors.ts";
import { storedSize, type Transition } from "../../drive/record.ts";
import { NULL_VERSION, objectSlot, type Slot } from "../../drive/slot.ts";
import type { ObjectInfo } from "../../set/objects.ts";
import { unlessMissing } from "../../store/objects.ts";
import { reportFailure } from "../context.ts";
import { daysAfter } from "../lifecycle/rules.ts";
import { announceChore, type TieringContext } from "./context.ts";
import { keepPatrolling } from "./patrol.ts";
import { COPIES_PREFIX } from "./reader.ts";
import { WorkQueue } from "./work-queue.ts";

const REQUESTS_PREFIX = "tiering/restores/";
const AT_ONCE = 4;

interface RestoreRequest {
  bucket: string;
  bucketId: number;
  key: string;
  version: string;
  until: number;
}

export type RestoreOutcome = "begun" | "extended" | "underWay";

/** Undefined unless a restore is under way or its copy is still due. */
export function restoreOf(transition: Transition | undefined, now: number): Transition["restore"] {
  const restore = transition?.restore;
  return restore && now < restore.until ? restore : undefined;
}

function slotOf({ bucketId, key, version }: RestoreRequest): Slot {
  return objectSlot(bucketId, key, version);
}

export class Restorer {
  readonly queue: WorkQueue;

  constructor(private readonly context: TieringContext) {
    this.queue = new WorkQueue(AT_ONCE, (error) => reportFailure(context, "tiering", error));
  }

  start(): void {
    const { context } = this;
    const { pauseMs: firstAfterMs, restorePatrolMs, ledgerPatrolMs } = context.timing;
    const patrol = (name: string, prefix: string, everyMs: number): void => {
      const visit = (found: string): Promise<void> => this.#tend(found.slice(prefix.length), false);
      void keepPatrolling(context, { name, prefix, firstAfterMs, everyMs, visit });
    };
    patrol("restores", REQUESTS_PREFIX, restorePatrolMs);
    // A copy can land after its request has gone.
    patrol("copies", COPIES_PREFIX, ledgerPatrolMs);
  }

  async restore(bucket: string, object: ObjectInfo, transition: Transition, days: number): Promise<RestoreOutcome> {
    const { store, clock, timing } = this.context;
    const { id } = transition;
    const before = restoreOf(transition, clock.now());
    if (before && !before.isReady) return "underWay";
    const until = daysAfter(clock.now(), days, timing.dayMs);
    const { id: bucketId } = await store.buckets.get(bucket);
    const { key, versionId } = object;
    const version = versionId ? await store.versions.slotOf(bucketId, key, versionId) : NULL_VERSION;
    const request: RestoreRequest = { bucket, bucketId, key, version, until };
    await store.documents.write(REQUESTS_PREFIX + id, request);
    await store.tiered.markRestore(slotOf(request), id, { until, isReady: before?.isReady });
    return before ? "extended" : "begun";
  }

  /** Sees to a request now rather than at the next patrol. */
  hasten(id: string): void {
    this.queue.add(id, () => this.#tend(id, true));
  }

  async #tend(id: string, mayFetch: boolean): Promise<void> {
    const { store, clock, stopping } = this.context;
    if (stopping.aborted) return;
    const document = await store.documents.read<RestoreRequest>(REQUESTS_PREFIX + id);
    if (!document) return store.documents.remove(COPIES_PREFIX + id);
    const request = document.value;
    const { bucket, bucketId, until } = request;
    const slot = slotOf(request);
    const transition = (await store.buckets.isAlive(bucket, bucketId))
      ? await store.tiered.referenceTo(slot, id)
      : undefined;
    if (!transition || until <= clock.now()) return this.#discard(id, request, document.etag, transition);

    const hasCopy = (await store.documents.open(COPIES_PREFIX + id)) !== undefined;
    if (hasCopy && transition.restore?.isReady && transition.restore.until === until) return;
    // A patrol must not wait for a large copy.
    if (!mayFetch) return this.hasten(id);
    if (!hasCopy && !(await this.#fetch(slot, transition))) return;
    const marked = await store.tiered.markRestore(slot, id, { until, isReady: true }).catch(unlessMissing);
    if (marked && !marked.wasPresent && !transition.restore?.isReady)
      await announceChore(this.context, "s3:ObjectRestore:Completed", bucket, marked);
  }

  async #fetch(slot: Slot, { tier, id }: Transition): Promise<boolean> {
    const { store, outages } = this.context;
    if (outages.isPaused(tier, "reading")) return false;
    const object = await store.tiered.open(slot).catch(unlessMissing);
    if (object?.info.transition?.id !== id) return false;
    const { parts = [object.info], encryption } = object.info;
    const size = parts.reduce((sum, part) => sum + storedSize({ size: part.size, encryption }), 0);
    const content = object.readStored(0, size);
    const chunks = content instanceof Uint8Array ? [content] : content;
    await store.documents.put(COPIES_PREFIX + id, { size, chunks, expected: {} });
    return true;
  }

  async #discard(id: string, request: RestoreRequest, etag: string, transition?: Transition): Promise<void> {
    const { store } = this.context;
    const unmarked = transition?.restore && (await store.tiered.markRestore(slotOf(request), id).catch(unlessMissing));
    await store.documents.remove(COPIES_PREFIX + id);
    // One that was renewed meanwhile stays, and gets a new copy.
    await store.documents.remove(REQUESTS_PREFIX + id, { ifMatch: [etag] }).catch((error: unknown) => {
      if (errorCode(error) !== "PreconditionFailed") unlessMissing(error);
    });
    if (unmarked && !unmarked.wasPresent && transition.restore?.isReady) {
      await announceChore(this.context, "s3:ObjectRestore:Delete", request.bucket, unmarked);
    }
  }
}
