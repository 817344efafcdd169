/** What each of some drives holds of one key, with its shards checked. */
import { BunkerError, SetupError } from "../../common/errors.ts";
import { blockSeed, unseal } from "../../drive/bitrot.ts";
import type { Row } from "../../drive/drive.ts";
import {
  type Coding,
  type Extent,
  shardIndexOn,
  storedSize,
  unpackRecord,
  type VersionRecord,
} from "../../drive/record.ts";
import { blockCount, shardBytesInBlock } from "../../drive/shard-layout.ts";
import { Space, SYSTEM_BUCKET } from "../../drive/slot.ts";
import { latestOf } from "../../set/latest.ts";
import { BucketNames, standInName } from "./bucket-names.ts";
import { bodiesOf, ContentReader, findExtents } from "./content.ts";
import type { Deployment } from "./deployment.ts";
import type { DriveIndex, Holding } from "./drive-index.ts";
import { type Metadata, metadataOf } from "./metadata.ts";
import type { OfflineDrive, Place, Source } from "./offline-drive.ts";
import { openShardFiles, readBlock } from "./shard-file.ts";
import type { Witness } from "./survey.ts";

export interface ShardReport extends Omit<Coding, "rotation"> {
  /** The bytes that the shards of this id make, which are more than the content when that is encrypted. */
  size: number;
  /** From 0, data before parity. Absent when it cannot be told. */
  shard?: number;
  state: "intact" | "damaged" | "missing";
  /** Both are absent for a shard that is kept in the index. */
  file?: string;
  damagedBlocks?: number;
}

export interface RecordReport extends Partial<Metadata> {
  stamp: string;
  kind: VersionRecord["kind"];
  /** The drive was told that a write quorum has this row. */
  confirmed: boolean;
  form?: "inline" | "file" | "parts";
  uploadId?: string;
  /** One for each part. Absent when the list of parts is damaged. */
  shards?: ShardReport[];
}

export interface Finding {
  drive: string;
  /** Counted from 0, as in the metrics. */
  place?: Place;
  /** The file that has the records. */
  index: string;
  /** A stand-in when the drives do not prove the name. */
  bucket: string;
  bucketId: number;
  key: string;
  /** Absent for the null version. */
  version?: string;
  /** Going by the newest records on this drive alone. */
  isLatest: boolean;
  /** The drive has the key down for settling or repair. */
  pending: boolean;
  /** The drive has a record of the key that is damaged, and so is not among `records`. */
  damaged: boolean;
  /** Newest first. */
  records: RecordReport[];
}

type Held = Witness & { holding: Holding; isLatest: boolean };

function* bucketIds(index: DriveIndex): Generator<number> {
  for (let last = SYSTEM_BUCKET; ; ) {
    const next = index.holdings([last + 1]).find(({ slot, rows }) => rows.length > 0 && slot.bucket > last);
    if (!next) return;
    last = next.slot.bucket;
    yield last;
  }
}

function codingOf({ id, dataShards, parityShards, blockBytes, size }: Extent): Omit<ShardReport, "state"> {
  return { id, dataShards, parityShards, blockBytes, size };
}

function checkInline(extent: Extent, witness: Witness): ShardReport {
  const { place } = witness.source.drive;
  const bodies = bodiesOf(witness);
  const expected = place && shardIndexOn(place.index, extent);
  const candidates = expected === undefined ? [...Array(extent.dataShards + extent.parityShards).keys()] : [expected];
  const intact = candidates.find((shard) => bodies.some((body) => unseal(body, blockSeed(extent.id, shard, 0))));
  const state = intact !== undefined ? "intact" : bodies.length > 0 ? "damaged" : "missing";
  return { ...codingOf(extent), shard: expected ?? intact, state };
}

function checkFile(extent: Extent, drive: OfflineDrive): ShardReport {
  using closer = new DisposableStack();
  const [found] = openShardFiles(drive, extent, closer);
  if (!found)
    return { ...codingOf(extent), shard: drive.place && shardIndexOn(drive.place.index, extent), state: "missing" };
  const buffer = Buffer.allocUnsafe(shardBytesInBlock(extent, 0));
  let damagedBlocks = 0;
  for (let block = 0; block < blockCount(extent); block++) {
    if (!readBlock(found, extent, block, buffer.subarray(0, shardBytesInBlock(extent, block)))) damagedBlocks++;
  }
  const state = damagedBlocks === 0 ? "intact" : "damaged";
  return { ...codingOf(extent), shard: found.shard, state, file: found.file.path, damagedBlocks };
}

function readRecord(bytes: Uint8Array): VersionRecord {
  try {
    return unpackRecord(bytes);
  } catch (error) {
    throw error instanceof BunkerError ? new SetupError(error.message) : error;
  }
}

function latestVersion(holdings: Holding[]): string | undefined {
  const live = holdings.flatMap(({ slot, rows: [newest] }) => {
    const record = newest && readRecord(newest.record);
    return record && record.kind !== "tombstone" ? { ...slot, record } : [];
  });
  return latestOf(live)?.version;
}

function describeRow({ stamp, confirmed, record: bytes }: Row, witness: Witness): RecordReport {
  const record = readRecord(bytes);
  const { kind, data, uploadId } = record;
  const metadata = metadataOf(record);
  if (record.transition) return { stamp, kind, confirmed, ...metadata, uploadId };
  if (!data) return { stamp, kind, confirmed, modifiedAt: metadata.modifiedAt };
  const shards =
    data.form === "inline"
      ? [checkInline({ ...data, size: storedSize(record) }, witness)]
      : findExtents(record, [witness])?.map((extent) => checkFile(extent, witness.source.drive));
  return { stamp, kind, confirmed, ...metadata, form: data.form, uploadId, shards };
}

/**
 * One drive seldom has enough shards to read a bucket's document. If the name cannot be proved either, the key is
 * looked for in every bucket that has no name.
 */
export function inspect(deployment: Deployment, bucket: string, key: string): Finding[] {
  const names = new BucketNames(deployment, new ContentReader());
  const heldIn = (source: Source): Held[] =>
    [...bucketIds(source.index)].flatMap((id) => {
      const prefix = [id, Space.objects, key];
      const holdings = [...source.index.holdings(prefix, prefix)];
      const latest = latestVersion(holdings);
      return holdings.map((holding) => ({
        source,
        holding,
        sure: holding.sure,
        isLatest: holding.slot.version === latest,
      }));
    });
  const all = deployment.drives.flatMap(({ sources }) => sources.flatMap(heldIn));
  const nameOf = ({ holding: { slot } }: Held): string => names.nameOf(slot.bucket) ?? standInName(slot.bucket);
  const named = all.filter((held) => nameOf(held) === bucket);
  const nameless = all.filter(({ holding }) => names.nameOf(holding.slot.bucket) === undefined);

  return (named.length > 0 || names.knowsIdOf(bucket) ? named : nameless).map((held) => {
    const { source, holding } = held;
    return {
      drive: source.drive.path,
      place: source.drive.place,
      index: source.name,
      bucket: nameOf(held),
      bucketId: holding.slot.bucket,
      key,
      version: holding.slot.version || undefined,
      isLatest: held.isLatest,
      pending: holding.pending,
      damaged: holding.hasDamagedRow,
      records: holding.rows.map((row) => describeRow(row, held)),
    };
  });
}
