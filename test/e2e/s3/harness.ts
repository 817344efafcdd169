import { afterAll, beforeAll, beforeEach, expect } from "bun:test";
import { createHash } from "node:crypto";
import { type GetObjectCommandInput, type PutObjectCommandInput, S3 } from "@aws-sdk/client-s3";
import { RawClient } from "../../s3/raw-client.ts";
import { type ServerOptions, startServer, type TestServer } from "../../support/server.ts";

export const MIB = 1024 * 1024;

export const md5 = (bytes: Uint8Array | string, encoding: "hex" | "base64" = "hex") =>
  createHash("md5").update(bytes).digest(encoding);

/** The same bytes for the same seed, with no pattern that could hide a misplaced block. */
export const noise = (length: number, seed = "") =>
  createHash("shake128", { outputLength: length }).update(seed).digest();

/** Published check values: each algorithm's checksum of `CHECK_TEXT`, in base64. */
export const CHECK_TEXT = "123456789";
export const CHECKSUMS = {
  CRC32: Buffer.from("cbf43926", "hex").toString("base64"),
  CRC32C: Buffer.from("e3069283", "hex").toString("base64"),
  CRC64NVME: Buffer.from("ae8b14860a799888", "hex").toString("base64"),
  SHA1: createHash("sha1").update(CHECK_TEXT).digest("base64"),
  SHA256: createHash("sha256").update(CHECK_TEXT).digest("base64"),
};

/** The status and code that an SDK call fails with, such as `404 NoSuchKey`. */
export function refusal(call: Promise<unknown>) {
  return call.then(
    () => "accepted",
    (error) => `${error.$metadata?.httpStatusCode} ${error.name}`,
  );
}

class Fixture {
  server: TestServer;
  s3: S3;
  raw: RawClient;
  /** Empty at the start of each test. */
  bucket: string;

  at(Key: string) {
    return { Bucket: this.bucket, Key };
  }

  path(key: string) {
    return `/${this.bucket}/${key}`;
  }

  put(key: string, Body: PutObjectCommandInput["Body"] = key, input: Partial<PutObjectCommandInput> = {}) {
    return this.s3.putObject({ ...this.at(key), Body, ...input });
  }

  async get(key: string, input: Partial<GetObjectCommandInput> = {}) {
    const reply = await this.s3.getObject({ ...this.at(key), ...input });
    const bytes = Buffer.from(await reply.Body.transformToByteArray());
    return { ...reply, status: reply.$metadata.httpStatusCode, bytes, text: bytes.toString() };
  }

  async keys() {
    const { Contents = [] } = await this.s3.listObjectsV2({ Bucket: this.bucket });
    return Contents.map(({ Key }) => Key);
  }
}

/** One real server for the file, and a new bucket for each test. The server must log no error. */
export function useServer(options?: ServerOptions) {
  const fixture = new Fixture();
  let buckets = 0;
  beforeAll(async () => {
    const server = await startServer(options);
    const { endpoint, accessKey, secretKey } = server;
    fixture.server = server;
    fixture.raw = new RawClient(server);
    fixture.s3 = new S3({
      endpoint,
      region: options?.env?.BUNKER_REGION ?? "us-east-1",
      credentials: { accessKeyId: accessKey, secretAccessKey: secretKey },
      forcePathStyle: true,
      maxAttempts: 1,
      defaultsMode: "legacy",
    });
  });
  beforeEach(async () => {
    fixture.bucket = `bucket-${++buckets}`;
    await fixture.s3.createBucket({ Bucket: fixture.bucket });
  });
  afterAll(async () => {
    fixture.s3.destroy();
    await fixture.server.dispose();
    expect(fixture.server.output()).not.toContain(" ERROR ");
  });
  return fixture;
}
