/** Finds in the store all that a route is owed, whatever reminders were lost or had no room. */
import { pastPrefix } from "../../common/key-order.ts";
import { type Position, positionAfter, Space, startOf } from "../../drive/slot.ts";
import { microsecondsOf } from "../../drive/stamps.ts";
import type { Version } from "../../set/erasure-set.ts";
import { isVersion, type ListEntry } from "../../set/listing.ts";
import type { SetAddress } from "../../set/topology.ts";
import type { Bucket } from "../../store/buckets.ts";
import type { ServiceContext } from "../context.ts";
import { isInResync, markOf, needOf, storedOf } from "./needs.ts";
import type { Item } from "./protocol.ts";
import type { Route } from "./routes.ts";

const PAGE_SLOTS = 500;
/** A key's versions are given together, up to so many, so that they can be sent oldest first. */
const MAX_KEY_ITEMS = 5000;

/** Runs the reading of one page, perhaps after a rest. */
export type Paced = <Result>(read: () => Promise<Result>) => Promise<Result>;

function itemFor(route: Route, { key, version, record }: Version): Item | undefined {
  const stored = storedOf(key, record);
  const need = needOf(route, stored);
  if (!need) return undefined;
  const changedAt = need === "changes" && record.amended?.here ? microsecondsOf(record.amended.here) / 1000 : undefined;
  const isResync = isInResync(route, stored);
  return {
    key,
    version,
    size: need === "changes" ? 0 : record.size,
    since: Math.floor(changedAt ?? (isResync ? route.resync?.startedAt : undefined) ?? record.modifiedAt),
    hasFailed: markOf(route, stored)?.status === "FAILED",
    isResync,
  };
}

/** The prefix that all the route's rules share. */
function commonPrefixOf({ policies }: Route): string {
  const [first = [], ...others] = policies.map(({ prefix = "" }) => [...prefix]);
  const length = first.findIndex((character, at) => others.some((other) => other[at] !== character));
  return first.slice(0, length < 0 ? undefined : length).join("");
}

async function* owedInSet(
  context: ServiceContext,
  address: SetAddress,
  bucket: Bucket,
  route: Route,
  paced: Paced,
): AsyncGenerator<Item[]> {
  const prefix = commonPrefixOf(route);
  const range = { bucket: bucket.id, space: Space.objects, to: startOf(pastPrefix(prefix)), limit: PAGE_SLOTS };
  let ofKey: Item[] = [];
  for (let from: Position | undefined = startOf(prefix); from; ) {
    const query = { ...range, from };
    const page: ListEntry[] = await paced(() => context.dispatcher.forSet(address).list({ ...address, query }));
    for (const entry of page.filter(isVersion)) {
      if (ofKey[0] && (ofKey[0].key !== entry.key || ofKey.length >= MAX_KEY_ITEMS)) {
        yield ofKey;
        ofKey = [];
      }
      const item = itemFor(route, entry);
      if (item) ofKey.push(item);
    }
    const last = page[PAGE_SLOTS - 1];
    from = last && positionAfter(last);
  }
  if (ofKey.length > 0) yield ofKey;
}

/** By key. A set that cannot be read fails the sweep only after the others have had their turn. */
export async function* owedVersions(
  context: ServiceContext,
  bucket: Bucket,
  route: Route,
  paced: Paced,
): AsyncGenerator<Item[]> {
  if (route.policies.length === 0) return;
  const failures: unknown[] = [];
  for (const { pool, set } of context.dispatcher.sets) {
    try {
      yield* owedInSet(context, { pool, set }, bucket, route, paced);
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
}
