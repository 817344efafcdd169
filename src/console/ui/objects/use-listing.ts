import { useEffect, useState } from "preact/hooks";
import type { Query } from "../client/api.ts";
import { type Entry, listObjects, listVersions } from "../client/s3.ts";

/** Bounds the page's memory, and stays within the height that browsers allow an element. */
const MAX_ENTRIES = 100_000;

export interface Scope {
  bucket: string;
  prefix: string;
  showsDeleted: boolean;
}

export interface GrowingListing {
  /** Undefined until the first page has come. */
  entries: Entry[] | undefined;
  hasMore: boolean;
  /** Nothing more is added until `moveOn` has dropped what is there. */
  isFull: boolean;
  error: unknown;
  /** Changes when the entries are those of another listing. */
  id: string;
  loadMore(): void;
  moveOn(): void;
  reload(): void;
}

interface Progress {
  id: string;
  entries?: Entry[];
  next?: Query;
  /** The page that is on its way. A first one replaces the entries. */
  wanted?: { from: Query; isFirst: boolean };
  error?: unknown;
}

/** The empty object that keeps a folder in being. */
function isFolderItself({ key, size }: Entry, prefix: string): boolean {
  return key === prefix && key.endsWith("/") && size === 0;
}

/** One level of a bucket, a page at a time. */
export function useListing({ bucket, prefix, showsDeleted }: Scope): GrowingListing {
  const scope = JSON.stringify([bucket, prefix, showsDeleted]);
  const [progress, setProgress] = useState<Progress>({ id: scope });
  const { entries, next, wanted, error, id } = progress;
  const startAt = (from: Query): void =>
    setProgress((old) => ({ ...old, error: undefined, wanted: { from, isFirst: true } }));
  useEffect(() => startAt({}), [scope]);
  useEffect(() => {
    if (!wanted) return undefined;
    const { from, isFirst } = wanted;
    const leaving = new AbortController();
    const settle = (outcome: Progress): void => setProgress((old) => (old.wanted === wanted ? outcome : old));
    (showsDeleted ? listVersions : listObjects)({ bucket, prefix, delimiter: "/", ...from }, leaving.signal).then(
      (page) => {
        const shown = page.entries.filter((entry) => entry.isLatest && !isFolderItself(entry, prefix));
        const grown = isFirst
          ? { id: scope + JSON.stringify(from), entries: shown }
          : { id, entries: entries?.concat(shown) };
        settle({ ...grown, next: page.next });
      },
      (cause: unknown) => settle({ id, error: cause, ...(!isFirst && { entries, next }) }),
    );
    return () => leaving.abort();
  }, [wanted]);

  const isFull = next !== undefined && (entries?.length ?? 0) >= MAX_ENTRIES;
  return {
    entries,
    hasMore: next !== undefined,
    isFull,
    error,
    id,
    loadMore(): void {
      setProgress((old) =>
        old.next && !old.wanted && !isFull
          ? { ...old, error: undefined, wanted: { from: old.next, isFirst: false } }
          : old,
      );
    },
    moveOn: () => startAt(next ?? {}),
    reload: () => startAt({}),
  };
}
