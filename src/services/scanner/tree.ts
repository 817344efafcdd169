/**
 * The usage tree of one bucket in one set.
 *
 * - Each node owns spans, which are runs of keys. A branch's spans hold its own objects, and a leaf's hold everything
 *   beneath it. A write dirties one span, so its cost does not grow with its folder.
 * - A counted span is right as of some moment, and a node is the sum of the spans beneath it.
 * - A step reads one page and changes the tree in one transaction, so scanning can stop after any step.
 * - `mark` is never called during a step, whose result would hide it.
 */
import { compareKeys, justAfter } from "../../common/key-order.ts";
import type { Mark } from "../../drive/change-log.ts";
import type { UsageCache } from "./cache.ts";
import { END_OF_KEYS, isBefore } from "./key-ranges.ts";
import { type KeyPage, type KeyReader, PAGE_ROWS } from "./read-keys.ts";
import { Layout, newFolder, ownerOf, type Span, TREE_LIMITS, type TreeLimits, uncountedSpan } from "./spans.ts";
import { addTotals, type KeyCount, noTotals, rowsOf, type Totals } from "./totals.ts";
import { ALL_KEYS, TreeRows } from "./tree-rows.ts";
import { TreeShape } from "./tree-shape.ts";

const SPANS_PER_PAGE = PAGE_ROWS / TREE_LIMITS.spanRows;
const MAX_SPANS_PER_STEP = 512;

export interface Summary {
  totals: Totals;
  scannedAt: number;
}

export class UsageTree {
  readonly rows: TreeRows;
  readonly #shape: TreeShape;

  constructor(
    readonly cache: UsageCache,
    readonly bucket: number,
    private readonly limits: TreeLimits = TREE_LIMITS,
  ) {
    this.rows = new TreeRows(cache.statements, bucket);
    this.#shape = new TreeShape(cache.statements, bucket, this.rows, limits, () => this.#spanRows());
  }

  /** Spans grow with the root of the bucket's size, and so does their number. */
  #spanRows(): number {
    const rows = rowsOf(this.rows.find("") ?? noTotals());
    return Math.max(this.limits.spanRows, Math.floor(Math.sqrt(rows) / 2));
  }

  #change(change: () => void): void {
    try {
      this.cache.transaction(change);
    } finally {
      this.rows.forgetChanges();
    }
  }

  /** Notes changes made after `since`, which is 0 when nothing was known before. The first mark plants the tree. */
  mark(marks: Mark[], since: number): void {
    const { rows, cache, bucket } = this;
    this.#change(() => {
      if (!rows.find("")) {
        if (since > 0) this.#keepSummary(since);
        const root = newFolder("", 0, false);
        rows.add(root);
        rows.replace([], [uncountedSpan(root, ALL_KEYS)], this.#spanRows());
        rows.flush();
      }
      let markedUpTo = "";
      for (const [, first, last = first] of marks.sort((a, b) => compareKeys(a[1], b[1]))) {
        if (isBefore(last, markedUpTo)) continue;
        cache.statements.markDirty.run({ bucket, start: rows.spanAt(first)?.start, end: justAfter(last), since });
        markedUpTo = rows.spanAt(last)?.end ?? "";
      }
    });
  }

  get isDirty(): boolean {
    return this.#nextDirty() !== undefined;
  }

  #nextDirty(): Span | undefined {
    return this.cache.statements.nextDirty.get({ bucket: this.bucket });
  }

  /** Every write before the result is in the counted spans, given that all before `markedAt` were marked. */
  scannedAt(markedAt: number): number {
    return this.cache.statements.oldestDirty.get({ bucket: this.bucket })?.since ?? markedAt;
  }

  /** Undefined until the whole bucket has been counted once. */
  summary(markedAt: number): Summary | undefined {
    if (this.rows.hasUncounted()) return this.cache.statements.summary.get({ bucket: this.bucket });
    const totals = noTotals();
    addTotals(totals, this.rows.find("") ?? noTotals());
    return { totals, scannedAt: this.scannedAt(markedAt) };
  }

  #keepSummary(markedAt: number): void {
    const { statements } = this.cache;
    const summary = this.summary(markedAt);
    statements.deleteSummary.run({ bucket: this.bucket });
    if (summary) statements.insertSummary.run({ ...summary, bucket: this.bucket });
  }

  /** Counts the dirty span that has waited longest, and its dirty neighbours, as far as one page goes. */
  async step(read: KeyReader, markedAt: number): Promise<KeyCount[]> {
    const first = this.#nextDirty();
    if (!first) return [];
    const pageRows = SPANS_PER_PAGE * this.#spanRows();
    const run = this.#runFrom(first, pageRows);
    const page = await read(this.bucket, { start: first.start, end: run.at(-1)?.end ?? first.end }, pageRows);
    this.#change(() => {
      this.#keepSummary(markedAt);
      this.#recount(run, page);
      this.#shape.settle();
      if (this.rows.hasUncounted()) return;
      if (!this.isDirty && rowsOf(this.rows.find("") ?? noTotals()) === 0) return this.rows.drop();
      this.#keepSummary(markedAt);
      this.#shape.regrow();
    });
    return page.keys;
  }

  /** Empty spans are taken along, since they are all that parts two folders. */
  #runFrom(first: Span, pageRows: number): Span[] {
    const run = [first];
    let rows = rowsOf(first);
    while (run.length < MAX_SPANS_PER_STEP) {
      const more = this.rows.spans({ start: run.at(-1)?.end ?? END_OF_KEYS, end: END_OF_KEYS }, 2 * run.length);
      for (const span of more) {
        rows += rowsOf(span);
        if (rows >= pageRows || (span.dirtySince === null && rowsOf(span) > 0)) return run;
        run.push(span);
      }
      if (more.length === 0) break;
    }
    return run;
  }

  #recount(run: Span[], { keys, end }: KeyPage): void {
    const { rows } = this;
    // A counted span that the page ends in keeps its totals for now, unless it alone is more than a page.
    const read = run.filter((span, at) =>
      at === 0 || !span.counted ? isBefore(span.start, end) : !isBefore(end, span.end),
    );
    const layout = new Layout({ ...this.limits, spanRows: this.#spanRows() }, end);
    let first = 0;
    for (const span of read) {
      let past = first;
      if (!isBefore(span.end, end)) past = keys.length;
      while (past < keys.length && isBefore(keys[past]?.key ?? "", span.end)) past++;
      layout.add(rows.edit(ownerOf(span)), span, keys.slice(first, past));
      first = past;
    }
    for (const folder of layout.folders) rows.add(folder);
    rows.replace(read, layout.spans, this.#spanRows());
  }
}
