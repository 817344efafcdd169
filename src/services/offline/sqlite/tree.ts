/**
 * One table of an SQLite file, read without SQLite. The library cannot serve here: even a read-only connection opens
 * the log for writing, and deletes it if the database is empty; and a scan ends at the first damaged page. Promises:
 * - A damaged page costs the rows on it. The pages below it are found through the pointer map.
 * - Wherever rows may be missing, the walk says so.
 * - Freed pages, which hold deleted rows, are not read.
 */
import { compareKeys } from "../../../common/key-order.ts";
import { type Cell, readTreePage, type TreeKind, type TreePage, type Value } from "./cells.ts";
import type { Pages } from "./pages.ts";

const CACHED_NODES = 16;

/** Stands in a walk for rows that may be missing. */
export const GAP = Symbol("gap");

/** `children[n]` comes before `cells[n]`, and the last child after them all. */
interface Node {
  cells: Cell[];
  children: (number | undefined)[];
  isWhole: boolean;
}

function rankOf(value: Value | undefined): number {
  return ["number", "string"].indexOf(typeof value);
}

/** By the columns that both have. Blobs and nulls, which are in no key, count as equal. */
function compareRows(a: Value[], b: Value[]): number {
  for (let column = 0; column < a.length && column < b.length; column++) {
    const left = a[column];
    const right = b[column];
    let order: number;
    if (typeof left === "string" && typeof right === "string") order = compareKeys(left, right);
    else if (typeof left === "number" && typeof right === "number") order = left - right;
    else order = rankOf(left) - rankOf(right);
    if (order !== 0) return order;
  }
  return 0;
}

function firstNotBefore(cells: Cell[], key: Value[]): number {
  let [low, high] = [0, cells.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compareRows(cells[middle]?.key ?? [], key) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class Tree {
  /** Least recently used first. */
  readonly #nodes = new Map<number, Node>();

  constructor(
    private readonly pages: Pages,
    private readonly root: number,
    private readonly kind: TreeKind,
  ) {}

  /** The rows whose keys start with `first`, with `last` or with anything between. By default, all. */
  rows(first: Value[] = [], last: Value[] = []): Generator<Value[] | typeof GAP> {
    return this.#walk([this.root], first, last);
  }

  /** `path` leads from the root to the page. */
  *#walk(path: number[], first: Value[], last: Value[]): Generator<Value[] | typeof GAP> {
    const { cells, children, isWhole } = this.#node(path);
    for (let at = firstNotBefore(cells, first); ; at++) {
      const child = children[at];
      if (!isWhole) yield GAP;
      if (child !== undefined) yield* this.#walk([...path, child], first, last);
      if (child !== undefined && !isWhole) yield GAP;
      const cell = cells[at];
      // In a rebuilt node, a child has keys on both sides of the cell before it.
      const passed = isWhole ? cell : cells[at - 1];
      if (!cell || (passed && compareRows(passed.key, last) > 0)) return;
      if (cell.row && compareRows(cell.key, last) <= 0) yield cell.row() ?? GAP;
    }
  }

  #node(path: number[]): Node {
    const page = path.at(-1) ?? this.root;
    const node = this.#nodes.get(page) ?? this.#load(page, path);
    this.#nodes.delete(page);
    this.#nodes.set(page, node);
    const [oldest = page] = this.#nodes.size > CACHED_NODES ? this.#nodes.keys() : [];
    if (oldest !== page) this.#nodes.delete(oldest);
    return node;
  }

  #load(page: number, path: number[]): Node {
    const found: TreePage = readTreePage(this.pages, page, this.kind) ?? { cells: [], isWhole: false };
    const { cells, right } = found;
    const pointers = right === undefined ? [] : [...cells.map(({ left = 0 }) => left), right];
    const children = pointers.filter((child) => (this.pages.parentOf(child) ?? page) === page && !path.includes(child));
    const isInOrder = cells.every((cell, at) => at === 0 || compareRows(cells[at - 1]?.key ?? [], cell.key) < 0);
    const isWhole = found.isWhole && isInOrder && new Set(children).size === pointers.length;
    if (isWhole) return { cells, children, isWhole };
    const orphans = this.pages.childrenOf(page).filter((child) => !path.includes(child));
    return this.#rebuild(path, cells, new Set([...children, ...orphans]));
  }

  /** Puts what is left of a damaged page in order. A child is placed by its middle key, which damage moves least. */
  #rebuild(path: number[], cells: Cell[], children: Set<number>): Node {
    const pieces: { cell: Cell; child?: number }[] = cells.flatMap((cell) => (cell.row ? { cell } : []));
    for (const child of children) {
      const own = this.#node([...path, child]).cells;
      const key = own[own.length >>> 1]?.key;
      if (key) pieces.push({ cell: { key }, child });
    }
    pieces.sort((a, b) => compareRows(a.cell.key, b.cell.key));
    return {
      cells: pieces.map(({ cell }) => cell),
      children: [undefined, ...pieces.map(({ child }) => child)],
      isWhole: false,
    };
  }
}
