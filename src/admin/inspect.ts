/** `mc support inspect`: what each drive holds of one key, unchecked and unrepaired, as an encrypted zip. */
import { errorMessage } from "../common/errors.ts";
import { justAfter } from "../common/key-order.ts";
import { mapLimited } from "../common/lists.ts";
import { CHECKSUM_BYTES } from "../drive/bitrot.ts";
import type { Answer } from "../drive/drive.ts";
import { type Extent, extentsOf, unpackRecord } from "../drive/record.ts";
import { blockCount, blockPosition, shardBytesInBlock, shardFileBytes } from "../drive/shard-layout.ts";
import { NULL_VERSION, objectSlot, Space, startOf } from "../drive/slot.ts";
import { isVersionId } from "../drive/version-ids.ts";
import { S3Error } from "../s3/errors.ts";
import { checkBucketName, checkKey } from "../s3/names.ts";
import type { OwnReply } from "../s3/own-routes.ts";
import { drivesOf } from "../services/context.ts";
import { readCopies } from "../services/heal/examination.ts";
import { Placement } from "../set/placement.ts";
import type { MappedDrive } from "../store/cluster-map.ts";
import { endpointName } from "../store/layout.ts";
import { type AdminRequest, type AdminRoute, adminRoute } from "./api.ts";
import type { AdminContext } from "./context.ts";
import { invalidAdminArgument } from "./errors.ts";
import { parsePublicKey, withPlainKey, withWrappedKey } from "./inspect-envelope.ts";
import { type ZipEntry, zip } from "./zip.ts";

const MAX_SHARD_BYTES = 2 ** 31;
const MAX_SHARD_FILES = 60_000;
/** Their rows and small shards are held in memory. */
const MAX_VERSIONS = 100;
const READS_AT_ONCE = 8;
const RECORDS_ONLY = "/xl.meta";
/** How MinIO's users name an object's files. */
const MINIO_FILES = /\/(xl\.meta|\*\*?|\*\/part\.(\*|\d+))$/;

interface Copy {
  folder: string;
  drive: MappedDrive;
  answer: Answer | undefined;
}

interface Subject {
  key: string;
  /** Without one: the null version, and the newest of the others. */
  version?: string;
}

/** What a file's name may mean, the likeliest first. `KEY/VERSION` names one version. */
function subjectsOf(file: string): Subject[] {
  const name = file.replace(MINIO_FILES, "");
  const [, key = "", version = ""] = /^(.+)\/([^/]+)$/s.exec(name) ?? [];
  const whole = Array.from(new Set([checkKey(file), name]), (one) => ({ key: one }));
  return isVersionId(version) ? [...whole, { key, version }] : whole;
}

/** The ids that any of the drives has, newest first. */
async function findVersions(
  context: AdminContext,
  drives: MappedDrive[],
  bucket: number,
  key: string,
): Promise<string[]> {
  const range = { from: { key, version: justAfter(NULL_VERSION) }, to: startOf(justAfter(key)) };
  const scan = async ({ id }: MappedDrive): Promise<string[]> => {
    const { rows } = await context.drive(id).scan({ bucket, space: Space.objects, ...range, limit: MAX_VERSIONS + 1 });
    return rows.map(([, version]) => version);
  };
  const found = await Promise.all(drives.map((drive) => scan(drive).catch(() => [])));
  return [...new Set(found.flat())].sort();
}

async function findCopies(
  context: AdminContext,
  bucket: number,
  subject: Subject,
  problems: string[],
): Promise<Copy[]> {
  const { key } = subject;
  const { deployment, pools } = context.map();
  const placement = new Placement(
    deployment,
    pools.map((sets) => sets.length),
  );
  const ofPool = async (pool: number): Promise<Copy[]> => {
    const set = placement.setOf(pool, key);
    const drives = drivesOf(context, { pool, set });
    const versions = subject.version
      ? [subject.version]
      : [NULL_VERSION, ...(await findVersions(context, drives, bucket, key))];
    if (versions.splice(1 + MAX_VERSIONS).length > 0) {
      problems.push(`Only the newest ${MAX_VERSIONS} versions are here. Ask for another as KEY/VERSION.`);
    }
    const copies = await mapLimited(versions, READS_AT_ONCE, async (version) => {
      const answers = await readCopies(context, drives, objectSlot(bucket, key, version));
      return drives.map((drive, place) => ({
        folder: `pool${pool + 1}-set${set + 1}-drive${place + 1}${version && `/versions/${version}`}`,
        drive,
        answer: answers[place],
      }));
    });
    return copies.flat();
  };
  return (await Promise.all([...pools.keys()].map(ofPool))).flat();
}

function hasRows(copies: Copy[]): boolean {
  return copies.some(({ answer }) => answer?.rows.length);
}

function extentsOn({ answer }: Copy): Extent[] {
  const extents = answer?.rows.flatMap((row) => extentsOf(unpackRecord(row.record), row.body) ?? []) ?? [];
  return [...new Map(extents.map((extent) => [extent.id, extent])).values()];
}

function describe({ drive, answer }: Copy): string {
  const rows = answer?.rows.map(({ stamp, confirmed, whole, record: bytes, body }) => {
    const record = unpackRecord(bytes);
    const parts = record.data?.form === "parts" ? extentsOf(record, body) : undefined;
    return { stamp, confirmed, whole, ...record, parts };
  });
  const found = answer
    ? { sure: answer.sure, pending: answer.pending, records: rows }
    : { problem: drive.problem ?? "It did not answer." };
  return JSON.stringify({ drive: endpointName(drive.endpoint), id: drive.id, ...found }, null, 2);
}

/** The file byte for byte, up to the first block that is not there. A header reads like a block. */
async function* shardFile(
  context: AdminContext,
  { drive, folder }: Copy,
  extent: Extent,
  problems: string[],
): AsyncGenerator<Uint8Array> {
  try {
    for (let block = -1; block < blockCount(extent); block++) {
      const position = block < 0 ? 0 : blockPosition(extent, block);
      const length = block < 0 ? blockPosition(extent, 0) - CHECKSUM_BYTES : shardBytesInBlock(extent, block);
      const { checksum, bytes = new Uint8Array() } = await context
        .drive(drive.id)
        .readBlock({ id: extent.id, position, length });
      yield Buffer.concat([checksum, bytes]);
    }
  } catch (error) {
    problems.push(`${folder}/shards/${extent.id}: ${errorMessage(error)}`);
  }
}

function* entriesOf(
  context: AdminContext,
  subject: { problems: string[] },
  copies: Copy[],
  withShards: boolean,
): Generator<ZipEntry> {
  const { problems } = subject;
  for (const copy of copies) {
    yield { name: `${copy.folder}/records.json`, content: describe(copy) };
    if (!withShards) continue;
    for (const { stamp, body } of copy.answer?.rows ?? [])
      if (body) yield { name: `${copy.folder}/bodies/${stamp}`, content: body };
    for (const extent of extentsOn(copy)) {
      yield { name: `${copy.folder}/shards/${extent.id}`, content: shardFile(context, copy, extent, problems) };
    }
  }
  yield { name: "inspect.json", content: JSON.stringify(subject, null, 2) };
}

function checkSize(copies: Copy[]): void {
  const extents = copies.flatMap(extentsOn);
  const bytes = extents.reduce((sum, extent) => sum + shardFileBytes(extent), 0);
  if (bytes <= MAX_SHARD_BYTES && extents.length <= MAX_SHARD_FILES) return;
  throw invalidAdminArgument(
    `The shards are over 2 GiB or ${MAX_SHARD_FILES} files. Add ${RECORDS_ONLY} to the key for its records alone.`,
  );
}

export function inspectRoutes(context: AdminContext): AdminRoute[] {
  async function inspect(form: URLSearchParams): Promise<OwnReply> {
    const [name, file, given] = [form.get("volume"), form.get("file"), form.get("public-key")];
    if (!name || !file) throw invalidAdminArgument("Name a bucket as volume, and a key as file.");
    const publicKey = given ? parsePublicKey(given) : undefined;
    const bucket = await context.store.buckets.get(checkBucketName(name));
    for (const named of subjectsOf(file)) {
      const problems: string[] = [];
      const copies = await findCopies(context, bucket.id, named, problems);
      if (!hasRows(copies)) continue;
      const withShards = named.key === file || !file.endsWith(RECORDS_ONLY);
      if (withShards) checkSize(copies);
      const subject = { deployment: context.map().deployment, bucket: name, bucketId: bucket.id, ...named, problems };
      const archive = zip(entriesOf(context, subject, copies, withShards));
      return {
        status: 200,
        body: publicKey ? withWrappedKey(archive, publicKey) : withPlainKey(archive),
        until: context.draining,
      };
    }
    throw new S3Error("NoSuchKey", "No drive that answered has this key. Name one key, without wildcards.");
  }

  const shared = { path: "/inspect-data", action: "admin:InspectData" } as const;
  const fromBody = async ({ body }: AdminRequest): Promise<OwnReply> =>
    inspect(new URLSearchParams((await body()).toString()));
  return [
    adminRoute({ ...shared, method: "GET", handle: ({ query }) => inspect(query) }),
    adminRoute({ ...shared, method: "POST", handle: fromBody }),
  ];
}
