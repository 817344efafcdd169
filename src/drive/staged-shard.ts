/**
 * A shard file while it is written. Large ones go straight to the disk: passing through the page cache costs more CPU
 * than hashing them, evicts what readers want, and leaves a long sync for the end.
 */
import * as fs from "node:fs";
import { errorCode } from "../common/errors.ts";
import { preferHugePages, startWriteback } from "../common/kernel-hints.ts";
import { shardMissing } from "./errors.ts";

const ALIGNMENT = 4096;
const BUFFER_BYTES = 2 ** 20;
/** Shards beyond this many at once use the page cache, which then does the batching. */
const BUFFERS = 8;
const WASM_PAGE_BYTES = 2 ** 16;
/** Bounds how long the last sync of a cached shard keeps the drive's thread from other work. */
const SYNC_EVERY_BYTES = 16 * 2 ** 20;
const { O_WRONLY, O_CREAT, O_TRUNC } = fs.constants;
const { O_DIRECT } = fs.constants as { O_DIRECT?: number };

/** WebAssembly memory is the one kind whose address is known to be aligned. */
function allocateBuffers(): Uint8Array[] {
  const { buffer } = new WebAssembly.Memory({ initial: (BUFFERS * BUFFER_BYTES) / WASM_PAGE_BYTES });
  preferHugePages(new Uint8Array(buffer));
  return Array.from({ length: BUFFERS }, (_, at) => new Uint8Array(buffer, at * BUFFER_BYTES, BUFFER_BYTES));
}

/** A drive's aligned buffers. */
export class DirectBuffers {
  #free: Uint8Array[] | undefined;
  isSupported = O_DIRECT !== undefined;

  take(): Uint8Array | undefined {
    if (!this.isSupported) return undefined;
    this.#free ??= allocateBuffers();
    return this.#free.pop();
  }

  giveBack(buffer: Uint8Array): void {
    this.#free?.push(buffer);
  }
}

export class StagedShard {
  /** Set once the bytes and the name are synced. */
  finishedAt: number | undefined;
  #descriptor: number | undefined;
  #isClosed = false;
  #isDirect = false;
  #buffer: Uint8Array | undefined;
  #bufferedBytes = 0;
  #fileBytes = 0;
  #syncedBytes = 0;

  constructor(
    readonly path: string,
    private readonly buffers: DirectBuffers,
  ) {
    this.#buffer = buffers.take();
  }

  append(bytes: Uint8Array): void {
    if (this.#isClosed) throw shardMissing();
    const buffer = this.#buffer;
    if (!buffer) {
      this.#write(bytes);
      return;
    }
    for (let copied = 0; copied < bytes.length; ) {
      const piece = bytes.subarray(copied, copied + buffer.length - this.#bufferedBytes);
      buffer.set(piece, this.#bufferedBytes);
      copied += piece.length;
      this.#bufferedBytes += piece.length;
      if (this.#bufferedBytes < buffer.length) return;
      if (this.#descriptor === undefined) this.#writeFirstDirectly(buffer);
      else this.#write(buffer);
      this.#bufferedBytes = 0;
    }
  }

  /** Some filesystems refuse direct I/O at the open, and some only at the write. */
  #writeFirstDirectly(buffer: Uint8Array): void {
    try {
      this.#descriptor = fs.openSync(this.path, O_WRONLY | O_CREAT | O_TRUNC | (O_DIRECT ?? 0));
      this.#isDirect = true;
      this.#write(buffer);
    } catch (error) {
      if (errorCode(error) !== "EINVAL") throw error;
      this.buffers.isSupported = false;
      this.#isDirect = false;
      this.#fileBytes = 0;
      this.#closeFile();
      this.#write(buffer);
    }
  }

  #write(bytes: Uint8Array): number {
    this.#descriptor ??= fs.openSync(this.path, "w");
    // Writing the rest of a short write raises the error that cut it short.
    for (let written = 0; written < bytes.length; ) written += fs.writeSync(this.#descriptor, bytes, written);
    this.#fileBytes += bytes.length;
    if (!this.#isDirect && this.#fileBytes - this.#syncedBytes >= SYNC_EVERY_BYTES) {
      fs.fdatasyncSync(this.#descriptor);
      this.#syncedBytes = this.#fileBytes;
    }
    return this.#descriptor;
  }

  /** After this the file exists, and has all its bytes. */
  writeRest(): void {
    if (this.#isClosed) throw shardMissing();
    const size = this.#fileBytes + this.#bufferedBytes;
    const padded = this.#isDirect ? Math.ceil(this.#bufferedBytes / ALIGNMENT) * ALIGNMENT : this.#bufferedBytes;
    const tail = this.#buffer?.subarray(0, padded).fill(0, this.#bufferedBytes) ?? new Uint8Array(0);
    const descriptor = this.#write(tail);
    if (this.#fileBytes > size) fs.ftruncateSync(descriptor, size);
    // Shards that end together are synced one after another. This way the disk gets them all at once.
    if (!this.#isDirect) startWriteback(descriptor);
  }

  sync(): void {
    if (this.#isClosed || this.#descriptor === undefined) throw shardMissing();
    fs.fdatasyncSync(this.#descriptor);
    this.#close();
  }

  #closeFile(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }

  #close(): void {
    this.#isClosed = true;
    if (this.#buffer) this.buffers.giveBack(this.#buffer);
    this.#buffer = undefined;
    this.#closeFile();
  }

  remove(): void {
    this.#close();
    fs.rmSync(this.path, { force: true });
  }
}
