/**
 * Reads MessagePack as Go writes it. A Go string may hold any bytes, which a library would replace when they are not
 * UTF-8, so strings come out with one character per byte.
 */
import { Unmovable } from "../source.ts";

/** A map's fields. A 64-bit integer is a bigint, and a time is a bigint of nanoseconds. */
// biome-ignore lint/suspicious/noExplicitAny: the callers check what they take from a record
export type Packed = Record<string, any>;

const TIME_EXTENSION = 5;
const MAX_DEPTH = 16;

export class Unpacker {
  #at = 0;

  constructor(private readonly bytes: Buffer) {}

  /** What has not been read. */
  get rest(): Buffer {
    return this.bytes.subarray(this.#at);
  }

  next(depth = 0): unknown {
    if (depth > MAX_DEPTH) throw malformed();
    const tag = this.#unsigned(1);
    if (tag < 0x80) return tag;
    if (tag < 0x90) return this.#map(tag & 0xf, depth);
    if (tag < 0xa0) return this.#array(tag & 0xf, depth);
    if (tag < 0xc0) return this.#take(tag & 0x1f).toString("latin1");
    if (tag >= 0xe0) return tag - 0x100;
    if (tag === 0xc0) return undefined;
    if (tag === 0xc1) throw malformed();
    if (tag <= 0xc3) return tag === 0xc3;
    if (tag <= 0xc6) return this.#take(this.#unsigned(1 << (tag - 0xc4)));
    if (tag <= 0xc9) return this.#extension(this.#unsigned(1 << (tag - 0xc7)));
    if (tag === 0xca) return this.#take(4).readFloatBE();
    if (tag === 0xcb) return this.#take(8).readDoubleBE();
    if (tag <= 0xce) return this.#unsigned(1 << (tag - 0xcc));
    if (tag === 0xcf) return this.#take(8).readBigUInt64BE();
    if (tag <= 0xd2) return this.#take(1 << (tag - 0xd0)).readIntBE(0, 1 << (tag - 0xd0));
    if (tag === 0xd3) return this.#take(8).readBigInt64BE();
    if (tag <= 0xd8) return this.#extension(1 << (tag - 0xd4));
    if (tag <= 0xdb) return this.#take(this.#unsigned(1 << (tag - 0xd9))).toString("latin1");
    if (tag <= 0xdd) return this.#array(this.#unsigned(2 << (tag - 0xdc)), depth);
    return this.#map(this.#unsigned(2 << (tag - 0xde)), depth);
  }

  nextBytes(): Buffer {
    const value = this.next();
    if (!Buffer.isBuffer(value)) throw malformed();
    return value;
  }

  nextMap(): Packed {
    const value = this.next();
    if (typeof value !== "object" || Object.getPrototypeOf(value) !== null) throw malformed();
    return value as Packed;
  }

  #skip(length: number): number {
    if (length > this.bytes.length - this.#at) throw malformed();
    this.#at += length;
    return this.#at - length;
  }

  #take(length: number): Buffer {
    return this.bytes.subarray(this.#skip(length), this.#at);
  }

  #unsigned(length: number): number {
    return this.bytes.readUIntBE(this.#skip(length), length);
  }

  #array(length: number, depth: number): unknown[] {
    const items: unknown[] = [];
    while (items.length < length) items.push(this.next(depth + 1));
    return items;
  }

  #map(size: number, depth: number): Packed {
    const fields: Packed = Object.create(null);
    for (let count = 0; count < size; count++) {
      const name = this.next(depth + 1);
      if (typeof name !== "string") throw malformed();
      fields[name] = this.next(depth + 1);
    }
    return fields;
  }

  #extension(length: number): bigint | undefined {
    const [type, data] = [this.#unsigned(1), this.#take(length)];
    if (type !== TIME_EXTENSION || length !== 12) return undefined;
    return data.readBigInt64BE() * 1_000_000_000n + BigInt(data.readInt32BE(8));
  }
}

function malformed(): Unmovable {
  return new Unmovable("Its record is malformed.");
}
