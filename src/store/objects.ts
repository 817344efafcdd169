/** Objects by slot, over all pools. */
import { type BunkerError, errorCode } from "../common/errors.ts";
import type { Slot } from "../drive/slot.ts";
import { noSuchKey, refusalOf } from "../set/commit.ts";
import { INLINE_BYTES, noQuorum } from "../set/erasure-set.ts";
import type { StoredObject } from "../set/object-operations.ts";
import type { Attributes, ObjectInfo, ObjectSummary, WriteConditions } from "../set/objects.ts";
import type { Located } from "../set/protocol.ts";
import type { Staged } from "../set/transfer.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Body, OpenObject } from "./object-store.ts";
import { readIfSmall, type Transfers, wantedDigests } from "./transfers.ts";

const MAX_REDIRECTS = 4;

/** Runs a commit with the bucket's epoch, again if the bucket was sealed and turns out to live on. */
export type InEpoch = <Result>(commit: (epoch: number) => Promise<Result>) => Promise<Result>;

/** Tries a write in one pool after another, for as long as racing writers give the key another home. */
export async function atHome<Result>(first: Located, write: (located: Located) => Promise<Result>): Promise<Result> {
  let located = first;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    try {
      return await write(located);
    } catch (error) {
      if (errorCode(error) !== "WrongPool") throw error;
      located = { slot: first.slot, pool: Number((error as BunkerError).details.pool) };
    }
  }
  throw noQuorum("write");
}

export function unlessMissing(error: unknown): undefined {
  if (errorCode(error) !== "NoSuchKey") throw error;
  return undefined;
}

export class Objects {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly transfers: Transfers,
  ) {}

  async put(
    slot: Slot,
    inEpoch: InEpoch,
    body: Body,
    attributes: Attributes,
    conditions?: WriteConditions,
  ): Promise<ObjectSummary> {
    const { dispatcher, transfers } = this;
    const home = await dispatcher.locate(slot);
    dispatcher.requireWriteQuorum(home);
    if (conditions && (body.size ?? Number.POSITIVE_INFINITY) > INLINE_BYTES) {
      // They are checked again at the commit. This spares sending a large body in vain.
      const refusal = refusalOf(conditions, await this.head(slot).catch(unlessMissing), slot.key);
      if (refusal) throw refusal;
    }
    const owner = dispatcher.owner(slot);
    const content = await readIfSmall(body, INLINE_BYTES);
    if (content instanceof Uint8Array) {
      const request = { ...wantedDigests(body), slot, attributes, conditions, bytes: content, expected: body.expected };
      return atHome(home, ({ pool }) => inEpoch((epoch) => owner.putInline({ ...request, pool, epoch })));
    }

    let at = home;
    let staged = await transfers.stage(home, attributes.storageClass, content);
    try {
      return await atHome(home, async (located) => {
        if (located.pool !== at.pool) [at, staged] = [located, await this.#move(staged, at, located, attributes)];
        return inEpoch((epoch) => owner.putStaged({ ...located, epoch, attributes, conditions, staged }));
      });
    } catch (error) {
      transfers.discard(at, staged);
      throw error;
    }
  }

  async #move(staged: Staged, from: Located, to: Located, { storageClass }: Attributes): Promise<Staged> {
    const { extent, digests } = staged;
    const chunks = this.transfers.download(from, [extent], 0, extent.size);
    const body = { size: extent.size, chunks, expected: { md5: digests.md5 } };
    const copy = await this.transfers.stage(to, storageClass, body);
    this.transfers.discard(from, staged);
    return { ...copy, digests };
  }

  /** A key has one home, so a pool that has the object speaks for all. Only all of them can say that it is absent. */
  async #find(slot: Slot, withContent: boolean): Promise<{ pool: number; object: StoredObject }> {
    const owner = this.dispatcher.owner(slot);
    const pools = this.dispatcher.poolsOf(slot);
    if (pools.length === 1) return { pool: 0, object: await owner.getObject({ pool: 0, slot, withContent }) };
    try {
      return await Promise.any(
        pools.map(async (pool) => ({ pool, object: await owner.getObject({ pool, slot, withContent }) })),
      );
    } catch (all) {
      (all as AggregateError).errors.forEach(unlessMissing);
      throw noSuchKey(slot.key);
    }
  }

  async head(slot: Slot): Promise<ObjectInfo> {
    return (await this.#find(slot, false)).object.info;
  }

  async open(slot: Slot): Promise<OpenObject> {
    const { pool, object } = await this.#find(slot, true);
    const { info, bytes, extents = [] } = object;
    return {
      info,
      read: (offset, length) =>
        bytes?.subarray(offset, offset + length) ?? this.transfers.download({ pool, slot }, extents, offset, length),
    };
  }

  async delete(slot: Slot, conditions?: WriteConditions): Promise<void> {
    await this.dispatcher.owner(slot).deleteObject({ ...(await this.dispatcher.locate(slot)), conditions });
  }
}
