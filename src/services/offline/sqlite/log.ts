/** SQLite's write-ahead log, where a killed server's latest commits are: https://sqlite.org/fileformat.html#walformat */
import type { ReadOnlyFile } from "../read-only-file.ts";

const HEADER_BYTES = 32;
const FRAME_HEADER_BYTES = 24;
const BIG_ENDIAN_MAGIC = 0x377f0683;

/** The pages that a run of commits has replaced. */
export interface Overlay {
  file: ReadOnlyFile;
  /** Where in the log each page's latest content is. */
  positions: Map<number, number>;
  /** Of the database, after the last commit. */
  pageCount: number;
}

export interface Log {
  hasHeader: boolean;
  /** The commits before the first bad frame, which are all that SQLite would accept. */
  intact?: Overlay;
  /** Present when commits follow a bad frame. It has every good frame, so its pages may not fit together. */
  pastDamage?: Overlay;
}

/** Whether `stored` is the checksum of `pieces`, continued from the checksum `before`. */
function continues(before: Buffer, pieces: Buffer[], stored: Buffer, isLittleEndian: boolean): boolean {
  let first = before.readUInt32BE(0);
  let second = before.readUInt32BE(4);
  for (const piece of pieces) {
    const words = new DataView(piece.buffer, piece.byteOffset, piece.length);
    for (let at = 0; at < piece.length; at += 8) {
      first = (first + words.getUint32(at, isLittleEndian) + second) >>> 0;
      second = (second + words.getUint32(at + 4, isLittleEndian) + first) >>> 0;
    }
  }
  return first === stored.readUInt32BE(0) && second === stored.readUInt32BE(4);
}

/** Gathers frames, and takes them on at each commit. */
class Replay {
  overlay: Overlay | undefined;
  #uncommitted: [page: number, position: number][] = [];

  constructor(private readonly file: ReadOnlyFile) {}

  add(frame: Buffer, position: number): void {
    this.#uncommitted.push([frame.readUInt32BE(0), position + FRAME_HEADER_BYTES]);
    const pageCount = frame.readUInt32BE(4);
    if (pageCount === 0) return;
    const positions = this.overlay?.positions ?? new Map<number, number>();
    for (const [page, at] of this.#uncommitted.splice(0)) positions.set(page, at);
    this.overlay = { file: this.file, positions, pageCount };
  }
}

export function readLog(file: ReadOnlyFile, pageBytes: number): Log {
  const header = file.read(0, HEADER_BYTES) ?? Buffer.alloc(HEADER_BYTES);
  const magic = header.readUInt32BE(0);
  const isLittleEndian = magic !== BIG_ENDIAN_MAGIC;
  let checksum: Buffer = header.subarray(24);
  const hasHeader = magic !== 0 && continues(Buffer.alloc(8), [header.subarray(0, 24)], checksum, isLittleEndian);
  // Frames with other salts are left over from before the log last started over.
  const salts = hasHeader ? header.subarray(16, 24) : file.read(HEADER_BYTES + 8, 8);

  const [intact, all] = [new Replay(file), new Replay(file)];
  let isUnbroken = hasHeader;
  let commitsPastDamage = false;
  const frame = Buffer.alloc(FRAME_HEADER_BYTES + pageBytes);
  for (let position = HEADER_BYTES; position + frame.length <= file.size; position += frame.length) {
    const isGood =
      file.readInto(frame, position) &&
      salts?.equals(frame.subarray(8, 16)) === true &&
      frame.readUInt32BE(0) !== 0 &&
      continues(
        checksum,
        [frame.subarray(0, 8), frame.subarray(FRAME_HEADER_BYTES)],
        frame.subarray(16),
        isLittleEndian,
      );
    checksum = Buffer.from(frame.subarray(16, FRAME_HEADER_BYTES));
    isUnbroken &&= isGood;
    if (!isGood) continue;
    all.add(frame, position);
    if (isUnbroken) intact.add(frame, position);
    else commitsPastDamage ||= frame.readUInt32BE(4) !== 0;
  }
  return { hasHeader, intact: intact.overlay, pastDamage: commitsPastDamage ? all.overlay : undefined };
}
