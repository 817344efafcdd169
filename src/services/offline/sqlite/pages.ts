/** The pages of a database as its log leaves them, and its pointer map, which names the parent of each. */
import type { ReadOnlyFile } from "../read-only-file.ts";
import type { Overlay } from "./log.ts";

const MAGIC = "SQLite format 3\0";
/** What a drive's index is created with. It is assumed when the file's header is lost. */
const USUAL_PAGE_BYTES = 8192;
/** The page that holds this byte is never used. */
const LOCK_BYTE = 2 ** 30;

const FIRST_MAP_PAGE = 2;
const MAP_ENTRY_BYTES = 5;
/** The highest kind of entry in the map: a page of a tree, other than its root. */
const TREE_PAGE = 5;

export function hasDatabaseHeader(page: Buffer | undefined): page is Buffer {
  return page?.toString("latin1", 0, MAGIC.length) === MAGIC;
}

export function pageBytesOf(file: ReadOnlyFile): number {
  const header = file.read(0, 100);
  const stated = hasDatabaseHeader(header) ? header.readUInt16BE(16) : 0;
  return stated >= 512 && Number.isInteger(Math.log2(stated)) ? stated : USUAL_PAGE_BYTES;
}

export class Pages {
  readonly count: number;
  #map: { page: number; bytes: Buffer | undefined } | undefined;
  #parents: Set<number> | undefined;

  constructor(
    private readonly file: ReadOnlyFile,
    readonly pageBytes: number,
    private readonly overlay?: Overlay,
  ) {
    this.count = overlay?.pageCount ?? Math.floor(file.size / pageBytes);
  }

  /** Pages count from 1. Undefined for one that cannot be read. */
  read(page: number): Buffer | undefined {
    if (page < 1 || page > this.count) return undefined;
    const position = this.overlay?.positions.get(page);
    if (position !== undefined) return this.overlay?.file.read(position, this.pageBytes);
    return this.file.read((page - 1) * this.pageBytes, this.pageBytes);
  }

  /** 0 for a page that is nobody's child in a tree, such as a freed one. Undefined where the map is damaged. */
  parentOf(page: number): number | undefined {
    if (page <= FIRST_MAP_PAGE || page > this.count) return 0;
    const stride = Math.floor(this.pageBytes / MAP_ENTRY_BYTES) + 1;
    let mapPage = page - ((page - FIRST_MAP_PAGE) % stride);
    if (mapPage === LOCK_BYTE / this.pageBytes + 1) mapPage++;
    if (page <= mapPage) return 0;
    if (this.#map?.page !== mapPage) this.#map = { page: mapPage, bytes: this.read(mapPage) };
    const at = (page - mapPage - 1) * MAP_ENTRY_BYTES;
    const kind = this.#map.bytes?.readUInt8(at) ?? 0;
    const parent = this.#map.bytes?.readUInt32BE(at + 1) ?? 0;
    if (kind === 0 || kind > TREE_PAGE || parent > this.count) return undefined;
    return kind === TREE_PAGE ? parent : 0;
  }

  /** It reads the whole map, so it is for damaged pages only. */
  childrenOf(parent: number): number[] {
    if (this.#parents && !this.#parents.has(parent)) return [];
    this.#parents = new Set();
    const children: number[] = [];
    for (let page = FIRST_MAP_PAGE + 1; page <= this.count; page++) {
      const found = this.parentOf(page) ?? 0;
      this.#parents.add(found);
      if (found === parent) children.push(page);
    }
    return children;
  }
}
