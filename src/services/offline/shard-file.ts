/** One shard file on an offline drive. */
import { join } from "node:path";
import { unpack } from "msgpackr";
import { blockSeed, CHECKSUM_BYTES, matches, seedOf, unseal } from "../../drive/bitrot.ts";
import { shardPath } from "../../drive/paths.ts";
import { type Coding, type Extent, shardIndexOn } from "../../drive/record.ts";
import { blockPosition } from "../../drive/shard-layout.ts";
import type { Slot, Space } from "../../drive/slot.ts";
import type { OfflineDrive } from "./offline-drive.ts";
import { ReadOnlyFile } from "./read-only-file.ts";

/** The header's fields come after its magic and their length. */
const LENGTH_AT = 8;
const FIELDS_AT = LENGTH_AT + 2;

type HeaderFields = [number, Space, string, string, string, number, number, number, number];

export interface ShardHeader {
  /** Of the object or, for a part, of its upload. */
  slot: Slot;
  coding: Omit<Coding, "rotation">;
  shard: number;
}

export interface ShardFile {
  file: ReadOnlyFile;
  shard: number;
}

/** Undefined when it is damaged. */
export function readShardHeader(file: ReadOnlyFile, id: string): ShardHeader | undefined {
  const sealed = file.read(FIELDS_AT, file.read(LENGTH_AT, 2)?.readUInt16LE() ?? 0);
  const bytes = sealed && unseal(sealed, seedOf(id));
  if (!bytes) return undefined;
  const [bucket, space, key, version, , dataShards, parityShards, blockBytes, shard]: HeaderFields = unpack(bytes);
  return { slot: { bucket, space, key, version }, coding: { id, dataShards, parityShards, blockBytes }, shard };
}

/** A crash can leave a shard in the staging folder after its row has claimed it. `closer` closes the files. */
export function openCopies(drive: OfflineDrive, id: string, closer: DisposableStack): ReadOnlyFile[] {
  const paths = [shardPath(drive.paths, id), join(drive.paths.staging, id)];
  return paths.flatMap((path) => closer.use(ReadOnlyFile.tryOpen(path)) ?? []);
}

/** A drive that has lost its format still has the number of its shard in each file's header. */
export function openShardFiles(drive: OfflineDrive, coding: Coding, closer: DisposableStack): ShardFile[] {
  return openCopies(drive, coding.id, closer).flatMap((file) => {
    const shard = drive.place ? shardIndexOn(drive.place.index, coding) : readShardHeader(file, coding.id)?.shard;
    return shard === undefined ? [] : { file, shard };
  });
}

/** Says whether `into` now holds the file's shard of the block, intact. */
export function readBlock({ file, shard }: ShardFile, extent: Extent, block: number, into: Uint8Array): boolean {
  const position = blockPosition(extent, block);
  const checksum = file.read(position, CHECKSUM_BYTES);
  if (!checksum || !file.readInto(into, position + CHECKSUM_BYTES)) return false;
  return matches(checksum, into, blockSeed(extent.id, shard, block));
}
