/** Cutting counted keys into spans and nodes. */
import { cutBetween, cutsSubfolder, folderAt, isBefore, type KeyRange, rangeOf, subfolderOf } from "./key-ranges.ts";
import type { KeyPage } from "./read-keys.ts";
import type { folders, spans } from "./schema.ts";
import { addKey, addTotals, type KeyCount, noTotals, rowsOf } from "./totals.ts";

export type Folder = Omit<typeof folders.$inferSelect, "bucket">;
export type Span = Omit<typeof spans.$inferSelect, "bucket">;

export interface TreeLimits {
  /** A folder with fewer rows beneath it is a leaf. */
  branchRows: number;
  /** So is one with more subfolders. */
  subfolders: number;
  /** A bucket has fewer nodes. */
  nodes: number;
  /** About what one write makes the scanner read again, in a bucket that is not huge. */
  spanRows: number;
}

export const TREE_LIMITS: TreeLimits = { branchRows: 500, subfolders: 2500, nodes: 10_000, spanRows: 500 };

export function ownerOf({ start, depth }: Span): string {
  return folderAt(start, depth);
}

export function newFolder(prefix: string, depth: number, compacted: boolean): Folder {
  return { prefix, depth, compacted, children: 0, folded: 0, regrowRows: 0, ...noTotals() };
}

/** False only when every key of the span lies directly in its node. */
export function reachesSubfolders(span: Span): boolean {
  return span.subfolders > 0 || cutsSubfolder(ownerOf(span), span.start);
}

/** A subfolder that the range's end cuts counts even with no key on this side, so that none is ever overlooked. */
function countSubfolders(owner: string, { start, end }: KeyRange, keys: KeyCount[]): number {
  let count = 0;
  let last = cutsSubfolder(owner, start) ? subfolderOf(owner, start) : undefined;
  const meet = (position: string): void => {
    if (last !== undefined && position.startsWith(last)) return;
    last = subfolderOf(owner, position);
    if (last !== undefined) count++;
  };
  for (const { key } of keys) meet(key);
  if (cutsSubfolder(owner, end)) meet(end);
  return count;
}

function countedSpan({ prefix, depth }: Folder, range: KeyRange, keys: KeyCount[]): Span {
  const totals = noTotals();
  for (const count of keys) addKey(totals, count);
  const { start, end } = range;
  const subfolders = countSubfolders(prefix, range, keys);
  return { start, end, depth, subfolders, counted: true, dirtySince: null, ...totals };
}

export function uncountedSpan(owner: Folder, range: KeyRange): Span {
  return { ...countedSpan(owner, range, []), counted: false, dirtySince: 0 };
}

function sumRows(keys: KeyCount[]): number {
  return keys.reduce((sum, count) => sum + rowsOf(count), 0);
}

/** Lays out the keys that were read for a span. Where the page ends early, the rest is left uncounted. */
export class Layout {
  readonly spans: Span[] = [];
  /** Parents first. Their totals are still zero. */
  readonly folders: Folder[] = [];

  constructor(
    private readonly limits: TreeLimits,
    private readonly pageEnd: KeyPage["end"],
  ) {}

  add(owner: Folder, range: KeyRange, keys: KeyCount[]): void {
    let start = range.start;
    let firstOwn = 0;
    for (let first = 0, past = 1; first < keys.length && !owner.compacted; first = past++) {
      const prefix = subfolderOf(owner.prefix, keys[first]?.key ?? "");
      if (prefix === undefined) continue;
      while (keys[past]?.key.startsWith(prefix)) past++;
      const inside = keys.slice(first, past);
      const child = this.#nodeFor(owner, range, prefix, inside);
      if (!child) continue;
      this.#addOwn(owner, { start, end: prefix }, keys.slice(firstOwn, first));
      const childRange = rangeOf(prefix);
      this.folders.push(child);
      this.add(child, childRange, inside);
      start = childRange.end;
      firstOwn = past;
    }
    this.#addOwn(owner, { start, end: range.end }, keys.slice(firstOwn));
  }

  #nodeFor(owner: Folder, range: KeyRange, prefix: string, keys: KeyCount[]): Folder | undefined {
    const isOpen = this.pageEnd.startsWith(prefix);
    const isLarge = isOpen || sumRows(keys) >= this.limits.branchRows;
    // A branch with folded subfolders is a root that has no room for small ones.
    if (owner.folded > 0 && !isLarge) return undefined;
    if (isBefore(prefix, range.start) || range.end.startsWith(prefix)) return undefined;
    const isBranch = isOpen || (isLarge && keys.some(({ key }) => key.includes("/", prefix.length)));
    return newFolder(prefix, owner.depth + 1, !isBranch);
  }

  #addOwn(owner: Folder, { start, end }: KeyRange, keys: KeyCount[]): void {
    if (start === end) return;
    if (isBefore(this.pageEnd, end)) {
      const cut = isBefore(start, this.pageEnd) ? this.pageEnd : start;
      this.#addOwn(owner, { start, end: cut }, keys);
      this.spans.push(uncountedSpan(owner, { start: cut, end }));
      return;
    }
    // Equal pieces, or a full span would shed a tiny one at every write.
    const pieces = Math.max(1, Math.floor(sumRows(keys) / this.limits.spanRows));
    const keysEach = Math.max(1, Math.ceil(keys.length / pieces));
    for (let first = 0, from = start; from !== end; first += keysEach) {
      const [last, next] = [keys[first + keysEach - 1], keys[first + keysEach]];
      const to = last && next ? cutBetween(last.key, next.key) : end;
      this.spans.push(countedSpan(owner, { start: from, end: to }, keys.slice(first, first + keysEach)));
      from = to;
    }
  }
}

/** The same span as part of the node above it at `depth`. */
export function liftSpan(span: Span, depth: number): Span {
  if (span.depth === depth) return span;
  const owner = folderAt(span.start, depth);
  return withoutGoneSubfolders({ ...span, depth, subfolders: cutsSubfolder(owner, span.start) ? 0 : 1 });
}

function withoutGoneSubfolders(span: Span): Span {
  const most = rowsOf(span) + (cutsSubfolder(ownerOf(span), span.end) ? 1 : 0);
  return { ...span, subfolders: Math.min(span.subfolders, most) };
}

/** Joins small neighbours. Neighbours of one depth belong to one node, since siblings never touch. */
export function joinSpans(adjacent: Span[], spanRows: number): Span[] {
  const joined: Span[] = [];
  for (const span of adjacent) {
    const last = joined.at(-1);
    const fits = last && (rowsOf(last) + rowsOf(span) <= spanRows || rowsOf(last) === 0 || rowsOf(span) === 0);
    if (!fits || last.depth !== span.depth || last.counted !== span.counted) {
      joined.push(span);
      continue;
    }
    const dirty = [last.dirtySince, span.dirtySince].filter((since) => since !== null);
    const dirtySince = dirty.length > 0 ? Math.min(...dirty) : null;
    const both = { ...last, end: span.end, subfolders: last.subfolders + span.subfolders, dirtySince };
    addTotals(both, span);
    joined[joined.length - 1] = withoutGoneSubfolders(both);
  }
  return joined;
}
