/** What one set has under a prefix: from its tree where that is fine enough, and from its drives elsewhere. */
import { compareKeys } from "../../common/key-order.ts";
import { depthOf, isBefore, type KeyRange, rangeOf } from "./key-ranges.ts";
import { type KeyReader, PAGE_ROWS } from "./read-keys.ts";
import { ownerOf, reachesSubfolders, type Span } from "./spans.ts";
import { addFigures, addKey, addTotals, type Figures, figuresOf, noTotals, rowsOf, type Totals } from "./totals.ts";
import type { UsageTree } from "./tree.ts";

const TALLIES_PER_PAGE = 1000;

export interface UsageQuery {
  bucket: number;
  prefix: string;
  /** How many levels of folders to tell apart. */
  depth: number;
}

/** Some of what lies in one folder, and in none of its subfolders that the query tells apart. */
export interface Tally extends Figures {
  /** Tallies are in the order of this position, which lies in the folder. */
  at: string;
  /** The folder is the start of `at`. For what lies in no folder below the prefix, it is the prefix. */
  folderLength: number;
}

export interface TallyPage {
  tallies: Tally[];
  /** Their sum, with its histograms. */
  totals: Totals;
}

/** A range to read from the drives, or one whose totals are known. */
export interface Piece extends KeyRange {
  known?: { folder: string; totals: Totals };
}

/** The folder that a key is reported under. */
function groupOf({ prefix, depth }: UsageQuery, key: string): string {
  let length = prefix.length;
  for (let level = 0; level < depth; level++) length = key.indexOf("/", length) + 1 || length;
  return key.slice(0, length);
}

function pieceOf(query: UsageQuery, within: KeyRange, span: Span): Piece {
  const { prefix, depth } = query;
  const start = isBefore(span.start, within.start) ? within.start : span.start;
  const end = isBefore(within.end, span.end) ? within.end : span.end;
  if (!span.counted || start !== span.start || end !== span.end) return { start, end };
  const knownAs = (folder: string): Piece => ({ start, end, known: { folder, totals: span } });
  if (!reachesSubfolders(span)) return knownAs(span.depth > depthOf(prefix) ? groupOf(query, ownerOf(span)) : prefix);
  const group = groupOf(query, start);
  const isDeepest = depthOf(group) === depthOf(prefix) + depth;
  return isDeepest && !isBefore(rangeOf(group).end, end) ? knownAs(group) : { start, end };
}

/** The pieces that cover the prefix, in order. They stay valid when the tree changes. None without a tree. */
export function planQuery(tree: UsageTree, query: UsageQuery): Piece[] | undefined {
  const { bucket, prefix } = query;
  const { statements } = tree.cache;
  const within = rangeOf(prefix);
  const edge = tree.rows.spanAt(prefix);
  if (!edge) return undefined;
  const node = tree.rows.find(prefix);
  const levels = node && node.children + node.folded === 0 ? 0 : query.depth;
  // The nodes at this depth lie wholly under the prefix, and the query does not look into them.
  const depth = depthOf(prefix) + Math.max(levels, node ? 0 : 1);
  const nodes = statements.foldersAtDepth.all({ bucket, ...within, depth }).map(
    (totals): Piece => ({
      start: totals.prefix,
      end: totals.prefix,
      known: { folder: groupOf(query, totals.prefix), totals },
    }),
  );
  const spans = statements.spansAboveDepth.all({ bucket, start: edge.start, end: within.end, depth });
  const pieces: Piece[] = [];
  const all = [...nodes, ...spans.map((span) => pieceOf(query, within, span))];
  for (const piece of all.sort((a, b) => compareKeys(a.start, b.start))) {
    const last = pieces.at(-1);
    if (last && !last.known && !piece.known && last.end === piece.start) last.end = piece.end;
    else pieces.push(piece);
  }
  return pieces;
}

export function knownRows(pieces: Piece[]): number {
  return pieces.reduce((sum, { known }) => sum + (known ? rowsOf(known.totals) : 0), 0);
}

export async function* tallyPieces(
  pieces: Piece[],
  query: UsageQuery,
  read: KeyReader,
  signal: AbortSignal,
): AsyncGenerator<TallyPage> {
  let page: TallyPage = { tallies: [], totals: noTotals() };
  let lastFolder: string | undefined;
  const tally = (at: string, folder: string, figures: Figures): void => {
    const last = folder === lastFolder ? page.tallies.at(-1) : undefined;
    if (last) addFigures(last, figures);
    else page.tallies.push(Object.assign(figuresOf(figures), { at, folderLength: folder.length }));
    lastFolder = folder;
  };
  const turnPage = (): TallyPage => {
    const full = page;
    page = { tallies: [], totals: noTotals() };
    return full;
  };

  for (const { start, end, known } of pieces) {
    if (known && rowsOf(known.totals) > 0) {
      addTotals(page.totals, known.totals);
      tally(start, known.folder, known.totals);
    }
    for (let from = start; !known && from !== end; ) {
      signal.throwIfAborted();
      const { keys, end: reached } = await read(query.bucket, { start: from, end }, PAGE_ROWS);
      for (const count of keys) {
        addKey(page.totals, count);
        tally(count.key, groupOf(query, count.key), count);
      }
      from = reached;
      if (page.tallies.length >= TALLIES_PER_PAGE) yield turnPage();
    }
    if (page.tallies.length >= TALLIES_PER_PAGE) yield turnPage();
  }
  yield page;
}
