/** The cells of one page of a tree, and the rows in them: https://sqlite.org/fileformat.html#b_tree_pages */
import type { Pages } from "./pages.ts";

export type Value = number | string | Uint8Array | null;

/** A table with row ids has its rows in the leaves. One WITHOUT ROWID is an index, and has rows on every page. */
export type TreeKind = "rowid" | "index";

const PAGE_TYPES = { rowid: { interior: 5, leaf: 13 }, index: { interior: 2, leaf: 10 } } as const;
const DATABASE_HEADER_BYTES = 100;
const MIN_CELL_BYTES = 4;
/** Far above the longest part list. A larger size is damage, and must not be allocated. */
const MAX_ROW_BYTES = 16 * 2 ** 20;
const INTEGER_BYTES = [0, 1, 2, 3, 4, 6, 8];

export interface Cell {
  /** The row id, or else the row. */
  key: Value[];
  /** The page with the keys up to this one. */
  left?: number;
  /** Absent when the cell only separates two pages. Gives undefined when the row cannot be read. */
  row?(): Value[] | undefined;
}

export interface TreePage {
  cells: Cell[];
  /** The page with the keys after the last cell's. Absent on a leaf. */
  right?: number;
  /** Every cell could be read, and together they account for the page's space. */
  isWhole: boolean;
}

/** Every read past the end throws a `RangeError`. */
class Reader {
  constructor(
    readonly bytes: Buffer,
    public at = 0,
  ) {}

  take(length: number): Buffer {
    if (this.at + length > this.bytes.length) throw new RangeError("Past the end");
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  varint(): number {
    let value = 0;
    for (let count = 0; count < 8; count++) {
      const byte = this.bytes.readUInt8(this.at++);
      value = value * 128 + (byte & 127);
      if (byte < 128) return value;
    }
    return value * 256 + this.bytes.readUInt8(this.at++);
  }
}

function unlessMalformed<Result>(parse: () => Result): Result | undefined {
  try {
    return parse();
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

function readValue(body: Reader, type: number): Value {
  if (type >= 12) {
    const bytes = body.take(Math.floor((type - 12) / 2));
    return type % 2 === 0 ? bytes : bytes.toString();
  }
  if (type === 0) return null;
  if (type === 8 || type === 9) return type - 8;
  if (type === 7) return body.take(8).readDoubleBE();
  const bytes = body.take(INTEGER_BYTES[type] ?? Number.POSITIVE_INFINITY);
  return bytes.length === 8 ? Number(bytes.readBigInt64BE()) : bytes.readIntBE(0, bytes.length);
}

function decodeRow(payload: Buffer): Value[] {
  const types = new Reader(payload);
  const headerBytes = types.varint();
  const body = new Reader(payload, headerBytes);
  const values: Value[] = [];
  while (types.at < headerBytes) values.push(readValue(body, types.varint()));
  return values;
}

/** How much of a row is on its cell's page. The rest is in a chain of overflow pages. */
function localBytes(rowBytes: number, kind: TreeKind, pageBytes: number): number {
  const most = kind === "rowid" ? pageBytes - 35 : Math.floor(((pageBytes - 12) * 64) / 255) - 23;
  if (rowBytes <= most) return rowBytes;
  const least = Math.floor(((pageBytes - 12) * 32) / 255) - 23;
  const fillingOverflow = least + ((rowBytes - least) % (pageBytes - 4));
  return fillingOverflow <= most ? fillingOverflow : least;
}

function withOverflow(pages: Pages, local: Buffer, rowBytes: number, firstPage: number): Buffer {
  if (local.length === rowBytes) return local;
  if (rowBytes > MAX_ROW_BYTES) throw new RangeError("Too large");
  const payload = Buffer.allocUnsafe(rowBytes);
  for (let filled = local.copy(payload), next = firstPage; filled < rowBytes; ) {
    const page = pages.read(next);
    if (!page) throw new RangeError("A broken chain");
    next = page.readUInt32BE(0);
    filled += page.copy(payload, filled, 4);
  }
  return payload;
}

function readCell(pages: Pages, reader: Reader, kind: TreeKind, isLeaf: boolean): Cell {
  const left = isLeaf ? undefined : reader.take(4).readUInt32BE();
  if (kind === "rowid" && !isLeaf) return { key: [reader.varint()], left };
  const rowBytes = reader.varint();
  const rowId = kind === "rowid" ? reader.varint() : undefined;
  const local = reader.take(localBytes(rowBytes, kind, pages.pageBytes));
  const overflow = local.length < rowBytes ? reader.take(4).readUInt32BE() : 0;
  const decode = (): Value[] => decodeRow(withOverflow(pages, local, rowBytes, overflow));
  if (rowId !== undefined) return { key: [rowId], row: () => unlessMalformed(decode) };
  const key = decode();
  return { key, left, row: () => key };
}

/** In the chain of free blocks, and in fragments too small for it. */
function freeBytes(bytes: Buffer, header: number): number {
  let free = bytes.readUInt8(header + 7);
  for (let before = 0, block = bytes.readUInt16BE(header + 1); block > before; block = bytes.readUInt16BE(block)) {
    free += bytes.readUInt16BE(block + 2);
    before = block;
  }
  return free;
}

/** Undefined when the page cannot be read, or is not a page of this kind of tree. */
export function readTreePage(pages: Pages, page: number, kind: TreeKind): TreePage | undefined {
  const bytes = pages.read(page);
  const header = page === 1 ? DATABASE_HEADER_BYTES : 0;
  const isLeaf = bytes?.[header] === PAGE_TYPES[kind].leaf;
  if (!bytes || !(isLeaf || bytes[header] === PAGE_TYPES[kind].interior)) return undefined;
  const pointers = header + (isLeaf ? 8 : 12);
  const count = bytes.readUInt16BE(header + 3);
  const end = Math.min(pointers + 2 * count, bytes.length);

  const cells: Cell[] = [];
  let unexplainedBytes =
    bytes.length - bytes.readUInt16BE(header + 5) - (unlessMalformed(() => freeBytes(bytes, header)) ?? 0);
  // Once the cells fill the page, a count that is too high would only add old pointers, to rows that were deleted.
  for (let pointer = pointers; pointer < end && unexplainedBytes !== 0; pointer += 2) {
    const start = bytes.readUInt16BE(pointer);
    const reader = new Reader(bytes, start);
    const cell = unlessMalformed(() => readCell(pages, reader, kind, isLeaf));
    if (cell) cells.push(cell);
    unexplainedBytes -= Math.max(MIN_CELL_BYTES, reader.at - start);
  }
  const isWhole = cells.length === count && unexplainedBytes === 0;
  return { cells, right: isLeaf ? undefined : bytes.readUInt32BE(header + 8), isWhole };
}
