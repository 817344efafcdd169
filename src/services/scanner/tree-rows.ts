/** The rows of one bucket's tree. Every change of spans goes through `replace`, which keeps the nodes' sums true. */
import { justAfter } from "../../common/key-order.ts";
import { END_OF_KEYS, folderAt, isBefore, type KeyRange, rangeOf } from "./key-ranges.ts";
import { type Folder, joinSpans, ownerOf, type Span } from "./spans.ts";
import type { Statements } from "./statements.ts";
import { addTotals, noTotals, type Totals } from "./totals.ts";

export const ALL_KEYS: KeyRange = { start: "", end: END_OF_KEYS };
const NO_LIMIT = -1;

export class TreeRows {
  /** Nodes that were changed and are not written yet. */
  readonly #changed = new Map<string, Folder>();

  constructor(
    private readonly statements: Statements,
    private readonly bucket: number,
  ) {}

  find(prefix: string): Folder | undefined {
    return this.#changed.get(prefix) ?? this.statements.folder.get({ bucket: this.bucket, prefix });
  }

  /** The node as it will be written by the next `flush`. */
  edit(prefix: string): Folder {
    const folder = this.find(prefix);
    if (!folder) throw new Error(`The usage tree has no node for ${JSON.stringify(prefix)}.`);
    this.#changed.set(prefix, folder);
    return folder;
  }

  /** The nodes changed since the last `flush`, children before their parents. */
  changed(): Folder[] {
    return [...this.#changed.values()].sort((a, b) => b.depth - a.depth);
  }

  flush(): void {
    const { statements, bucket } = this;
    for (const folder of this.#changed.values()) {
      statements.deleteFolder.run({ bucket, prefix: folder.prefix });
      statements.insertFolder.run({ ...folder, bucket });
    }
    this.#changed.clear();
  }

  forgetChanges(): void {
    this.#changed.clear();
  }

  add(folder: Folder): void {
    this.#changed.set(folder.prefix, folder);
    if (folder.depth > 0) this.edit(folderAt(folder.prefix, folder.depth - 1)).children++;
  }

  /** It must have no children, and own no spans. */
  remove({ prefix, depth }: Folder): void {
    this.#changed.delete(prefix);
    this.statements.deleteFolder.run({ bucket: this.bucket, prefix });
    this.edit(folderAt(prefix, depth - 1)).children--;
  }

  /** They must own no spans. */
  removeDescendants({ prefix }: Folder): void {
    for (const other of this.#changed.keys())
      if (other !== prefix && other.startsWith(prefix)) this.#changed.delete(other);
    this.statements.deleteFolders.run({ bucket: this.bucket, start: justAfter(prefix), end: rangeOf(prefix).end });
    this.edit(prefix).children = 0;
  }

  /** Those that start in the range. */
  spans({ start, end }: KeyRange, limit = NO_LIMIT): Span[] {
    return this.statements.spans.all({ bucket: this.bucket, start, end, limit });
  }

  spanAt(key: string): Span | undefined {
    return this.statements.spanAt.get({ bucket: this.bucket, key });
  }

  hasUncounted(prefix = ""): boolean {
    return this.statements.uncounted.all({ bucket: this.bucket }).some(({ start }) => start.startsWith(prefix));
  }

  /** Both lists cover the same keys. Small spans are joined, with their neighbours too. */
  replace(old: Span[], fresh: Span[], spanRows: number): void {
    const { statements, bucket } = this;
    const end = fresh.at(-1)?.end ?? END_OF_KEYS;
    const before = statements.spanBefore.all({ bucket, key: fresh[0]?.start ?? "" });
    const after = isBefore(end, END_OF_KEYS) ? statements.spanAt.all({ bucket, key: end }) : [];
    const had = new Set([...before, ...old, ...after]);
    const has = new Set(joinSpans([...before, ...fresh, ...after], spanRows));
    const [gone, added] = [had.difference(has), has.difference(had)];
    for (const { start, end } of gone) statements.deleteSpans.run({ bucket, start, end });
    for (const span of added) statements.insertSpan.run({ ...span, bucket });
    this.#credit(gone, -1);
    this.#credit(added, 1);
  }

  /** Level by level, so that a deep chain of folders is climbed once and not once for each span. */
  #credit(spans: Set<Span>, sign: 1 | -1): void {
    const levels: Map<string, Totals>[] = [];
    const sumOf = (prefix: string, depth: number): Totals => {
      levels[depth] ??= new Map();
      return levels[depth].getOrInsertComputed(prefix, noTotals);
    };
    for (const span of spans) {
      const owner = ownerOf(span);
      this.edit(owner).folded += sign * span.subfolders;
      addTotals(sumOf(owner, span.depth), span);
    }
    for (let depth = levels.length - 1; depth >= 0; depth--) {
      for (const [prefix, sum] of levels[depth] ?? []) {
        addTotals(this.edit(prefix), sum, sign);
        if (depth > 0) addTotals(sumOf(folderAt(prefix, depth - 1), depth - 1), sum);
      }
    }
  }

  drop(): void {
    const { statements, bucket } = this;
    statements.deleteSpans.run({ bucket, ...ALL_KEYS });
    statements.deleteFolders.run({ bucket, ...ALL_KEYS });
    statements.deleteSummary.run({ bucket });
  }
}
