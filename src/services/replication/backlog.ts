/**
 * The keys that wait for one route, as far as they fit in memory. A key is with one sender at a time, so its versions
 * go in order. Small and large ones queue apart, so that neither holds up the other, and so do those that failed.
 */
import type { Item } from "./protocol.ts";

/** Below this a transfer is mostly round trips, so many must be under way at once. */
const LARGE_BYTES = 4 * 2 ** 20;
const MAX_JOB_ITEMS = 100;
const FIRST_RETRY_MS = 2000;
const LAST_RETRY_MS = 5 * 60_000;

export type Weight = "small" | "large";

interface KeyWork {
  key: string;
  waiting: Map<string, Item>;
  sending: Item[];
  /** They wait for `retryAt`, and the key's other items do not wait for them. */
  putOff: Map<string, Item>;
  retryAt: number;
}

export function idOf({ deletion, version }: Item): string {
  return deletion ?? version;
}

export function weightOf(items: Iterable<Item>): Weight {
  for (const { size } of items) if (size >= LARGE_BYTES) return "large";
  return "small";
}

/** Failures go last, and versions before deletes. An older version has a higher id, and the null version is usually the oldest. */
function inOrder(a: Item, b: Item): number {
  const placeOf = ({ deletion, version }: Item): string => (deletion ? "" : version || "g");
  if (!a.hasFailed !== !b.hasFailed) return a.hasFailed ? 1 : -1;
  return Number(placeOf(a) < placeOf(b)) - Number(placeOf(a) > placeOf(b));
}

export class Backlog {
  /** Items, wherever they are: those that have never been put off, and those that have. */
  readonly counts = { fresh: 0, retried: 0 };
  readonly #keys = new Map<string, KeyWork>();
  readonly #ready = { small: new Set<KeyWork>(), large: new Set<KeyWork>() };
  readonly #retries = new Set<KeyWork>();

  *items(): Generator<Item> {
    for (const { waiting, sending, putOff } of this.#keys.values()) {
      yield* waiting.values();
      yield* sending;
      yield* putOff.values();
    }
  }

  has(item: Item): boolean {
    const work = this.#keys.get(item.key);
    if (!work) return false;
    const id = idOf(item);
    return work.waiting.has(id) || work.putOff.has(id) || work.sending.some((other) => idOf(other) === id);
  }

  /** One that was put off is tried again at once. */
  add(item: Item): void {
    const { key } = item;
    const work = this.#keys.get(key) ?? { key, waiting: new Map(), sending: [], putOff: new Map(), retryAt: 0 };
    this.#keys.set(key, work);
    const id = idOf(item);
    const known = work.putOff.get(id);
    if (known) work.waiting.set(id, known);
    else this.#keep(work, work.waiting, item);
    work.putOff.delete(id);
    this.#queue(work);
  }

  #count({ tries }: Item, change: number): void {
    this.counts[tries ? "retried" : "fresh"] += change;
  }

  #keep({ waiting }: KeyWork, place: Map<string, Item>, item: Item): void {
    if (waiting.has(idOf(item))) return;
    place.set(idOf(item), item);
    this.#count(item, 1);
  }

  #queue(work: KeyWork): void {
    const { small, large } = this.#ready;
    if (work.sending.length > 0 || work.waiting.size === 0 || small.has(work) || large.has(work)) return;
    this.#ready[weightOf(work.waiting.values())].add(work);
  }

  /** The next key's oldest items. Hand what is left of them back with `finish`. */
  take(weight: Weight): Item[] | undefined {
    const [work] = this.#ready[weight];
    if (!work) return undefined;
    this.#ready[weight].delete(work);
    work.sending = [...work.waiting.values()].sort(inOrder).slice(0, MAX_JOB_ITEMS);
    for (const item of work.sending) work.waiting.delete(idOf(item));
    return work.sending;
  }

  /** With `putOffFrom`, a time, what is left waits longer each time before it is ready again. */
  finish(key: string, left: Item[], putOffFrom?: number): void {
    const work = this.#keys.get(key);
    if (!work) return;
    for (const item of work.sending) this.#count(item, -1);
    work.sending = [];
    for (const item of left) {
      if (putOffFrom === undefined) this.#keep(work, work.waiting, item);
      else this.#putOff(work, item, putOffFrom);
    }
    if (work.putOff.size === 0) this.#retries.delete(work);
    if (work.waiting.size + work.putOff.size === 0) this.#keys.delete(key);
    else this.#queue(work);
  }

  #putOff(work: KeyWork, item: Item, from: number): void {
    const { tries = 0 } = item;
    const retryAt = from + Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** tries);
    work.retryAt = work.putOff.size === 0 ? retryAt : Math.min(work.retryAt, retryAt);
    this.#keep(work, work.putOff, { ...item, tries: tries + 1 });
    this.#retries.add(work);
  }

  /** A key's round of retries ends before the next begins, or the first hundred could keep the others out. */
  retryDue(now: number): void {
    for (const work of this.#retries) {
      if (work.retryAt > now || work.waiting.values().some(({ tries }) => tries)) continue;
      for (const [id, item] of work.putOff) work.waiting.set(id, item);
      work.putOff.clear();
      this.#retries.delete(work);
      this.#queue(work);
    }
  }
}
