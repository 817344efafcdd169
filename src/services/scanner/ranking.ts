/** Adds up the tallies of all sets into folders, keeping only the largest. */
import { compareKeys } from "../../common/key-order.ts";
import { isBefore, subfolderOf } from "./key-ranges.ts";
import type { Tally, TallyPage } from "./tallies.ts";
import { addFigures, type Figures, noFigures } from "./totals.ts";

/** In one answer, at all depths together. */
export const MAX_FOLDERS = 10_000;

export interface RankedFolder extends Figures {
  prefix: string;
  /** Largest first. */
  children: RankedFolder[];
  /** How many more it has. Their figures are part of its own all the same. */
  omittedChildren: number;
}

interface Entry {
  folder: RankedFolder;
  parent: RankedFolder;
}

function newFolder(prefix: string): RankedFolder {
  return Object.assign(noFigures(), { prefix, children: [], omittedChildren: 0 });
}

/** A folder never sorts after one of its own subfolders. */
function bySize({ folder: a }: Entry, { folder: b }: Entry): number {
  return b.bytes - a.bytes || b.uploadBytes - a.uploadBytes || b.objects - a.objects || compareKeys(a.prefix, b.prefix);
}

export class Ranking {
  readonly #top: RankedFolder;
  /** The folders below the top that hold the latest position, outermost first. */
  readonly #open: RankedFolder[] = [];
  #closed: Entry[] = [];

  /** `limit` bounds the children of each folder. */
  constructor(
    prefix: string,
    private readonly limit: number,
  ) {
    this.#top = newFolder(prefix);
  }

  get #innermost(): RankedFolder {
    return this.#open.at(-1) ?? this.#top;
  }

  /** The positions under any one folder must come together. */
  add(at: string, folderLength: number, figures: Figures): void {
    while (!at.startsWith(this.#innermost.prefix)) this.#close();
    while (this.#innermost.prefix.length < folderLength) {
      this.#open.push(newFolder(subfolderOf(this.#innermost.prefix, at) ?? at));
    }
    addFigures(this.#open.findLast(({ prefix }) => prefix.length === folderLength) ?? this.#top, figures);
  }

  #close(): void {
    const folder = this.#open.pop();
    if (!folder) throw new Error("A tally lies outside the prefix that was asked for.");
    const parent = this.#innermost;
    addFigures(parent, folder);
    parent.omittedChildren++;
    if (this.#closed.push({ folder, parent }) >= 2 * MAX_FOLDERS) this.#keepLargest();
  }

  #keepLargest(): void {
    const kept = new Map<RankedFolder, number>();
    const dropped = new Set<RankedFolder>();
    const isKept = ({ folder, parent }: Entry): boolean => {
      const siblings = kept.get(parent) ?? 0;
      if (siblings === this.limit || dropped.has(parent)) dropped.add(folder);
      else kept.set(parent, siblings + 1);
      return !dropped.has(folder);
    };
    this.#closed = this.#closed.sort(bySize).filter(isKept).slice(0, MAX_FOLDERS);
  }

  finish(): RankedFolder {
    while (this.#open.length > 0) this.#close();
    this.#keepLargest();
    for (const { folder, parent } of this.#closed) {
      parent.children.push(folder);
      parent.omittedChildren--;
    }
    return this.#top;
  }
}

interface Source {
  pages: AsyncIterator<TallyPage>;
  tallies: Tally[];
  at: number;
}

/** Visits the tallies of all sets in one order, holding one page of each. */
export async function mergeTallies(sets: AsyncIterator<TallyPage>[], visit: (tally: Tally) => void): Promise<void> {
  const sources = new Set(sets.map((pages): Source => ({ pages, tallies: [], at: 0 })));
  const refill = async (source: Source): Promise<void> => {
    while (source.at === source.tallies.length && sources.has(source)) {
      const { done, value } = await source.pages.next();
      if (done) sources.delete(source);
      else Object.assign(source, { tallies: value.tallies, at: 0 });
    }
  };
  await Promise.all([...sources].map(refill));
  for (;;) {
    let first: { source: Source; tally: Tally } | undefined;
    for (const source of sources) {
      const tally = source.tallies[source.at];
      if (tally && (!first || isBefore(tally.at, first.tally.at))) first = { source, tally };
    }
    if (!first) return;
    visit(first.tally);
    if (++first.source.at === first.source.tallies.length) await refill(first.source);
  }
}
