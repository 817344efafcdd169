import { expect } from "bun:test";
import { createHash, randomBytes } from "node:crypto";
import { type PutObjectCommandInput, paginateListObjectsV2, S3, type S3ClientConfig } from "@aws-sdk/client-s3";
import { mapLimited } from "../../src/common/lists.ts";
import type { TestServer } from "./server.ts";

export const MIB = 2 ** 20;
/** Too large to be kept in the index. */
export const LARGE = 200_000;
export const Bucket = "bucket";

/** It never retries, so that a test sees every failure. */
export function clientOf({ endpoint, accessKey, secretKey }: TestServer, config: S3ClientConfig = {}) {
  return new S3({
    endpoint,
    region: "us-east-1",
    credentials: { accessKeyId: accessKey, secretAccessKey: secretKey },
    forcePathStyle: true,
    maxAttempts: 1,
    defaultsMode: "legacy",
    ...config,
  });
}

/** `ok`, or a failure's status and code, such as `404 NoSuchKey`. */
export function outcomeOf(call: Promise<unknown>) {
  return call.then(
    () => "ok",
    (error) => (error.$metadata?.httpStatusCode ? `${error.$metadata.httpStatusCode} ${error.name}` : String(error)),
  );
}

export async function readObject(s3: S3, Key: string) {
  const { Body } = await s3.getObject({ Bucket, Key });
  return Buffer.from(await Body.transformToByteArray());
}

export async function listKeys(client: S3) {
  const keys: string[] = [];
  for await (const page of paginateListObjectsV2({ client }, { Bucket })) {
    keys.push(...(page.Contents ?? []).map(({ Key }) => Key));
  }
  return keys;
}

/** An upload with one part of each size. */
export async function beginUpload(s3: S3, Key: string, sizes: number[]) {
  const upload = { Bucket, Key, UploadId: (await s3.createMultipartUpload({ Bucket, Key })).UploadId };
  const bodies = sizes.map((size) => randomBytes(size));
  const Parts = await Promise.all(
    bodies.map(async (Body, at) => {
      const { ETag } = await s3.uploadPart({ ...upload, PartNumber: at + 1, Body });
      return { PartNumber: at + 1, ETag };
    }),
  );
  const complete = (through = s3) => through.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
  return { ...upload, bytes: Buffer.concat(bodies), complete };
}

const digest = (bytes: Uint8Array) => `${bytes.length} bytes, ${createHash("sha1").update(bytes).digest("hex")}`;

/** A bucket, and what it must hold: every write that was acknowledged. */
export class Contents {
  /** By key; undefined after a delete. */
  readonly #digests = new Map<string, string | undefined>();

  constructor(public s3: S3) {}

  static async create(s3: S3) {
    await s3.createBucket({ Bucket });
    return new Contents(s3);
  }

  get keys() {
    return [...this.#digests].flatMap(([key, value]) => (value ? key : [])).sort();
  }

  note(key: string, bytes: Uint8Array | undefined) {
    this.#digests.set(key, bytes && digest(bytes));
  }

  async put(Key: string, size: number, input: Partial<PutObjectCommandInput> = {}) {
    const Body = randomBytes(size);
    await this.s3.putObject({ Bucket, Key, Body, ...input });
    this.note(Key, Body);
    return Body;
  }

  async putMany(prefix: string, count: number, size: number) {
    await mapLimited([...Array(count).keys()], 16, (number) => this.put(`${prefix}${number}`, size));
  }

  /** One object of each form: empty, inline, at the edges of a block, of several blocks, and of parts. */
  async putAssortment() {
    const sizes = [0, 1, 4097, 128 * 1024, 128 * 1024 + 1, MIB, 2 * MIB + 3];
    await Promise.all(sizes.map((size) => this.put(`size/${size}`, size)));
    const upload = await beginUpload(this.s3, "parts", [5 * MIB, 77]);
    await upload.complete();
    this.note(upload.Key, upload.bytes);
  }

  async delete(Key: string) {
    await this.s3.deleteObject({ Bucket, Key });
    this.note(Key, undefined);
  }

  /** Compares the listing and every object's bytes, and checks that deleted keys are absent. */
  async verify(s3 = this.s3) {
    expect(await listKeys(s3)).toEqual(this.keys);
    await this.verifyObjects(s3);
  }

  async verifyObjects(s3 = this.s3) {
    await mapLimited([...this.#digests], 8, async ([key, expected]) => {
      const found = await readObject(s3, key).then(digest, (error) => `${error.name}: ${error.message}`);
      expect(found, key).toStartWith(expected ?? "NoSuchKey");
    });
  }
}
