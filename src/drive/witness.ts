/**
 * The number of the index's last synced commit, noted outside it. SQLite silently drops everything after a damaged
 * frame of its log, and this is how a drive notices. The note is written after the sync and never synced itself, so a
 * power cut can leave it behind the index but never ahead.
 */
import { closeSync, constants, openSync, readSync, writeSync } from "node:fs";
import { CHECKSUM_BYTES, seal, unseal } from "./bitrot.ts";

const NUMBER_BYTES = 8;

export class Witness {
  readonly #descriptor: number;

  constructor(path: string) {
    this.#descriptor = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o600);
  }

  /** Zero when there is no readable note. */
  read(): number {
    const sealed = Buffer.alloc(CHECKSUM_BYTES + NUMBER_BYTES);
    readSync(this.#descriptor, sealed, 0, sealed.length, 0);
    return unseal(sealed, 0) ? Number(sealed.readBigUInt64LE(CHECKSUM_BYTES)) : 0;
  }

  /** Says whether it could. A note that stays behind only notices less. */
  note(commit: number): boolean {
    const bytes = Buffer.allocUnsafe(NUMBER_BYTES);
    bytes.writeBigUInt64LE(BigInt(commit));
    const sealed = seal(bytes, 0);
    try {
      return writeSync(this.#descriptor, sealed, 0, sealed.length, 0) === sealed.length;
    } catch {
      return false;
    }
  }

  close(): void {
    closeSync(this.#descriptor);
  }
}
