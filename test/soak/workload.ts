/** A round of everyday work. It leaves as much stored as it found, so whatever grows is a leak. */
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { allow, Person } from "../e2e/iam/people.ts";
import { Bucket, beginUpload, LARGE, listKeys, MIB, outcomeOf, readObject } from "../support/contents.ts";
import { buffersOf } from "../support/footprint.ts";
import { health } from "../support/probes.ts";
import type { TestServer } from "../support/server.ts";

const KEPT_KEYS = 60;
const SIZES = [0, 100, 4096, 100_000, LARGE, 1.5 * MIB];
const NOISE = randomBytes(8 * MIB);
const VERSIONED = "versioned";

type Step = (round: number) => Promise<unknown>;

/** Each step, and after how many rounds it comes again. */
export async function prepareWorkload(server: TestServer): Promise<[everyRounds: number, Step][]> {
  const root = new Person(server);
  const { s3, raw } = await root.addUser("worker", allow("s3:*", "*"));
  for (const name of [Bucket, VERSIONED]) await s3.createBucket({ Bucket: name });
  await s3.putBucketVersioning({ Bucket: VERSIONED, VersioningConfiguration: { Status: "Enabled" } });
  await s3.putObject({ Bucket, Key: "long", Body: NOISE });

  async function writeAndRead(Key: string, round: number, input = {}) {
    const start = round % MIB;
    const Body = NOISE.subarray(start, start + SIZES[round % SIZES.length]);
    await s3.putObject({ Bucket, Key, Body, ...input });
    assert(Body.equals(await readObject(s3, Key)), `${Key} reads back differently`);
  }

  const overwrite: Step = (round) => writeAndRead(`kept/${round % KEPT_KEYS}`, round);

  /** Under a name that never comes again, as a cache without a bound would notice. */
  const comeAndGo: Step = async (round) => {
    const Key = `folder-${round}/key`;
    await writeAndRead(Key, round >> 1, round % 5 === 0 ? { ServerSideEncryption: "AES256" } : {});
    await s3.deleteObject({ Bucket, Key });
    assert.equal(await outcomeOf(s3.headObject({ Bucket, Key })), "404 NotFound");
  };

  const versions: Step = async (round) => {
    const object = { Bucket: VERSIONED, Key: `key-${round}` };
    const written = [await s3.putObject({ ...object, Body: "text", Tagging: "a=b" }), await s3.deleteObject(object)];
    const Objects = written.map(({ VersionId }) => ({ Key: object.Key, VersionId }));
    assert.equal((await s3.deleteObjects({ Bucket: VERSIONED, Delete: { Objects } })).Errors, undefined);
  };

  const multipart: Step = async () => {
    await (await beginUpload(s3, "parts", [5 * MIB, 1000])).complete();
    const { Key, UploadId } = await beginUpload(s3, "aborted", [LARGE]);
    await s3.abortMultipartUpload({ Bucket, Key, UploadId });
    await s3.copyObject({ Bucket, Key: "copy", CopySource: `${Bucket}/parts` });
  };

  const brokenOff: Step = async () => {
    using upload = await raw.begin("PUT", `/${Bucket}/never`, { body: NOISE });
    upload.send(NOISE.subarray(0, 1.5 * MIB));
    using download = await raw.begin("GET", `/${Bucket}/long`);
    download.socket.pause();
    await Bun.sleep(20);
  };

  const refusals: Step = async (round) => {
    assert.equal((await raw.send("GET", `/missing-${round}/key`)).status, 404);
    assert.equal((await raw.send("GET", `/${Bucket}/long`, { anonymous: true })).status, 403);
  };

  const bucketLife: Step = async (round) => {
    const bucket = { Bucket: `brief-${round}` };
    await s3.createBucket(bucket);
    await s3.putBucketTagging({ ...bucket, Tagging: { TagSet: [{ Key: "round", Value: String(round) }] } });
    await s3.deleteBucket(bucket);
  };

  const monitoring: Step = () =>
    Promise.all([buffersOf(server), health(server, "cluster"), root.admin.json("GET", "/info")]);

  return [
    [1, overwrite],
    [2, comeAndGo],
    [3, versions],
    [5, () => listKeys(s3)],
    [5, refusals],
    [20, brokenOff],
    [30, bucketLife],
    [30, monitoring],
    [60, multipart],
  ];
}
