/** Decides which folders are nodes. Folding reads nothing. Expanding leaves the subfolders to be counted again. */
import { cutsSubfolder, rangeOf } from "./key-ranges.ts";
import { type Folder, liftSpan, type Span, type TreeLimits, uncountedSpan } from "./spans.ts";
import type { Statements } from "./statements.ts";
import { rowsOf } from "./totals.ts";
import type { TreeRows } from "./tree-rows.ts";

export class TreeShape {
  constructor(
    private readonly statements: Statements,
    private readonly bucket: number,
    private readonly rows: TreeRows,
    private readonly limits: TreeLimits,
    private readonly spanRows: () => number,
  ) {}

  /** Applies the rules to the nodes that have changed, and writes them. */
  settle(): void {
    for (const folder of this.rows.changed()) {
      if (folder.depth === 0) continue;
      const subfolders = folder.children + folder.folded;
      const isSmall = rowsOf(folder) < this.limits.branchRows || subfolders === 0;
      const isKnown = (): boolean => !this.rows.hasUncounted(folder.prefix);
      if (rowsOf(folder) === 0 && isKnown()) this.#dissolve(folder);
      else if (!folder.compacted && (subfolders > this.limits.subfolders || (isSmall && isKnown()))) this.#fold(folder);
    }
    this.rows.flush();
    this.#trim();
  }

  /** How many more nodes fit. */
  #room(): number {
    return this.limits.nodes - 1 - (this.statements.countFolders.get({ bucket: this.bucket })?.nodes ?? 0);
  }

  #trim(): void {
    // A folder that is still being counted only looks small, so the choice is put off for a while.
    if (this.#room() > -this.limits.subfolders && this.rows.hasUncounted()) return;
    for (let excess = -this.#room(); excess > 0; excess = -this.#room()) {
      const isTrimmed = this.#foldSmallest(excess) || this.#dissolveSmallest(excess);
      this.rows.flush();
      if (!isTrimmed) return;
    }
  }

  #foldSmallest(excess: number): boolean {
    const branches = this.statements.smallestFolders.all({ bucket: this.bucket, compacted: 0, limit: excess });
    let freed = 0;
    for (const { prefix } of branches) {
      if (freed >= excess) break;
      const branch = this.rows.edit(prefix);
      freed += branch.children;
      branch.regrowRows = Math.max(branch.regrowRows, 2 * rowsOf(branch));
      this.#fold(branch);
    }
    return branches.length > 0;
  }

  /** The root is never compacted. When its subfolders alone are too many, it counts the smallest itself. */
  #dissolveSmallest(excess: number): boolean {
    const leaves = this.statements.smallestFolders.all({ bucket: this.bucket, compacted: 1, limit: excess + 1 });
    const smallest = leaves.filter(({ prefix }) => !this.rows.hasUncounted(prefix)).slice(0, excess);
    for (const { prefix } of smallest) this.#dissolve(this.rows.edit(prefix));
    return smallest.length > 0;
  }

  #lift(folder: Folder, depth: number): void {
    const old = this.rows.spans(rangeOf(folder.prefix));
    const lifted = old.map((span) => liftSpan(span, depth));
    this.rows.replace(old, lifted, this.spanRows());
    if (folder.children > 0) this.rows.removeDescendants(folder);
  }

  #fold(folder: Folder): void {
    if (folder.children > 0) this.#lift(folder, folder.depth);
    folder.compacted = true;
  }

  #dissolve(folder: Folder): void {
    this.#lift(folder, folder.depth - 1);
    this.rows.remove(folder);
  }

  /** Expands the folder that most deserves it, if any does. All spans must be counted. */
  regrow(): void {
    const { statements, bucket, rows, limits } = this;
    const root = rows.find("");
    if (!root) return;
    const rootFits = 1 + root.children + root.folded < limits.nodes;
    const candidate =
      root.folded > 0 ? rootFits && root : statements.largestToRegrow.get({ ...limits, bucket, room: this.#room() });
    if (!candidate) return;
    const folder = rows.edit(candidate.prefix);
    folder.compacted = false;
    folder.regrowRows = 2 * rowsOf(folder);
    for (const run of this.#runsWithSubfolders(folder)) {
      const range = { start: run[0]?.start ?? "", end: run.at(-1)?.end ?? "" };
      rows.replace(rows.spans(range), [uncountedSpan(folder, range)], this.spanRows());
    }
    rows.flush();
  }

  /** Adjacent spans of the folder's own that hold subfolders. No subfolder reaches out of its run. */
  #runsWithSubfolders({ prefix, depth }: Folder): Span[][] {
    const runs: Span[][] = [];
    for (const span of this.rows.spans(rangeOf(prefix))) {
      if (span.depth !== depth || (span.subfolders === 0 && !cutsSubfolder(prefix, span.start))) continue;
      const run = runs.at(-1);
      if (run?.at(-1)?.end === span.start) run.push(span);
      else runs.push([span]);
    }
    return runs;
  }
}
