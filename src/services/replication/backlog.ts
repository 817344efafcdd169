/**
 * The keys that wait for one route, as far as they fit in memory. A key is with one sender at a time, so its versions
 * go in order. Small and large ones queue apart, so that neither holds up the other, and so do those that failed.
 */
import type { Item } from "./protocol.ts";

export const LARGE_BYTES = 2 ** 20;
const MAX_JOB_ITEMS = 100;
const FIRST_RETRY_MS = 2000;
const LAST_RETRY_MS = 5 * 60_000;

export type Weight = "small" | "large";

interface KeyWork {
  key: string;
  waiting: Map<string, Item>;
  sending: Item[];
  tries: number;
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
  /** Items, wherever they are. */
  size = 0;
  readonly #keys = new Map<string, KeyWork>();
  readonly #ready = { small: new Set<KeyWork>(), large: new Set<KeyWork>() };
  readonly #retries = new Set<KeyWork>();

  get keysToRetry(): number {
    return this.#retries.size;
  }

  *items(): Generator<Item> {
    for (const { waiting, sending } of this.#keys.values()) {
      yield* waiting.values();
      yield* sending;
    }
  }

  has(item: Item): boolean {
    const work = this.#keys.get(item.key);
    const id = idOf(item);
    return work !== undefined && (work.waiting.has(id) || work.sending.some((other) => idOf(other) === id));
  }

  add(item: Item): void {
    let work = this.#keys.get(item.key);
    if (!work) {
      work = { key: item.key, waiting: new Map(), sending: [], tries: 0, retryAt: 0 };
      this.#keys.set(item.key, work);
    }
    this.#keep(work, item);
    if (work.sending.length === 0 && !this.#ready.small.has(work) && !this.#ready.large.has(work)) this.#queue(work);
  }

  #keep({ waiting }: KeyWork, item: Item): void {
    if (waiting.has(idOf(item))) return;
    waiting.set(idOf(item), item);
    this.size++;
  }

  #queue(work: KeyWork): void {
    this.#retries.delete(work);
    this.#ready[weightOf(work.waiting.values())].add(work);
  }

  /** The next key's oldest items. Hand what is left of them back with `finish`. */
  take(weight: Weight): { items: Item[]; tries: number } | undefined {
    const [work] = this.#ready[weight];
    if (!work) return undefined;
    this.#ready[weight].delete(work);
    work.sending = [...work.waiting.values()].sort(inOrder).slice(0, MAX_JOB_ITEMS);
    for (const item of work.sending) work.waiting.delete(idOf(item));
    return { items: work.sending, tries: work.tries };
  }

  /** With `putOffFrom`, a time, the key waits longer each time before it is ready again. */
  finish(key: string, left: Item[], putOffFrom?: number): void {
    const work = this.#keys.get(key);
    if (!work) return;
    const hasUntried = work.waiting.values().some(({ hasFailed }) => !hasFailed);
    this.size -= work.sending.length;
    work.sending = [];
    for (const item of left) this.#keep(work, item);
    if (work.waiting.size === 0) this.#keys.delete(key);
    else if (putOffFrom === undefined || hasUntried) this.#queue(work);
    else {
      work.retryAt = putOffFrom + Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** work.tries++);
      this.#retries.add(work);
    }
  }

  retryDue(now: number): void {
    for (const work of this.#retries) if (work.retryAt <= now) this.#queue(work);
  }
}
