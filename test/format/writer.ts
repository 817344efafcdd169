import assert from "node:assert/strict";
import type { Person } from "../e2e/iam/people.ts";
import { ask, digestOf, type Keys, type Manifest, type Question } from "./fixture.ts";

const LINE_BYTES = 251;
const MARK_EVERY_BYTES = 64 * 1024;

/** It repeats, so its shards and their parity compress. A mark in every 64 KiB still shows a misplaced block. */
export function content(size: number, name: string) {
  const line = Buffer.alloc(LINE_BYTES, new Bun.CryptoHasher("sha512").update(name).digest());
  const bytes = Buffer.alloc(size, line);
  for (let at = 0; at < size; at += MARK_EVERY_BYTES) bytes.write(`${at} of ${name}`, at);
  return bytes;
}

/** Writes to a server, and notes what to ask about it afterwards. */
export class Writer {
  upload: Manifest["upload"];
  readonly #questions: [Question, expected: object][] = [];

  constructor(readonly root: Person) {}

  /** `expected` is the part of the answer that is known beforehand. */
  check(s3: string, input: object, expected: object = {}, as?: Keys) {
    this.#questions.push([{ as, s3, input }, expected]);
  }

  checkAdmin(admin: string, query?: Record<string, string>) {
    this.#questions.push([{ admin, query }, {}]);
  }

  checkContent(input: object, bytes: Buffer) {
    this.check("getObject", { ...input, ChecksumMode: "ENABLED" }, { Body: digestOf(bytes) });
    if (bytes.length < 2) return;
    const start = bytes.length >> 1;
    this.check("getObject", { ...input, Range: `bytes=${start}-` }, { Body: digestOf(bytes.subarray(start)) });
  }

  /** `key` is what reading it takes too. */
  async put(Bucket: string, Key: string, size: number, input: object = {}, key: object = {}) {
    const Body = content(size, Key);
    const { VersionId } = await this.root.s3.putObject({ Bucket, Key, Body, ...input, ...key });
    this.checkContent({ Bucket, Key, VersionId, ...key }, Body);
    return { Bucket, Key, VersionId };
  }

  /** The parts have odd numbers. */
  async beginUpload(Bucket: string, Key: string, sizes: number[], input: object = {}, key: object = {}) {
    const { s3 } = this.root;
    const ChecksumAlgorithm = "CRC32";
    const { UploadId } = await s3.createMultipartUpload({ Bucket, Key, ChecksumAlgorithm, ...input, ...key });
    const upload = { Bucket, Key, UploadId, ...key };
    const bodies = sizes.map((size, at) => content(size, `${Key} ${at}`));
    const Parts = [];
    for (const [at, Body] of bodies.entries()) {
      const PartNumber = 2 * at + 3;
      const { ETag, ChecksumCRC32 } = await s3.uploadPart({ ...upload, PartNumber, Body, ChecksumAlgorithm });
      Parts.push({ PartNumber, ETag, ChecksumCRC32 });
    }
    return { upload, completion: { ...upload, MultipartUpload: { Parts } }, bytes: Buffer.concat(bodies) };
  }

  async putInParts(Bucket: string, Key: string, sizes: number[], input: object = {}, key: object = {}) {
    const { completion, bytes } = await this.beginUpload(Bucket, Key, sizes, input, key);
    await this.root.s3.completeMultipartUpload(completion);
    this.checkContent({ Bucket, Key, ...key }, bytes);
    this.check("getObjectAttributes", { Bucket, Key, ...key, ObjectAttributes: ["ObjectParts", "Checksum", "ETag"] });
  }

  /** Puts a bucket's setting, such as `BucketCors`. */
  async set(setting: string, Bucket: string, input: object) {
    await this.root.s3[`put${setting}`]({ Bucket, ...input });
    this.check(`get${setting}`, { Bucket });
  }

  /** Asks every question. A refusal is an answer only where one was expected. */
  async answers(): Promise<Manifest["checks"]> {
    const checks = [];
    for (const [question, expected] of this.#questions) {
      const answer = await ask(this.root, question);
      for (const [name, value] of Object.entries({ refused: undefined, ...expected })) {
        assert.equal(answer[name], value, `${JSON.stringify(question)} gave ${JSON.stringify(answer)}`);
      }
      checks.push({ ...question, answer });
    }
    return checks;
  }
}
