import { expect } from "bun:test";
import { createServer, request } from "node:http";
import type { S3 } from "@aws-sdk/client-s3";
import { AdminClient } from "../../admin/client.ts";
import { clientOf } from "../../support/contents.ts";
import { startServer, type TestServer } from "../../support/server.ts";
import { until } from "../../support/until.ts";

/** Walks come every 100 ms, patrols every 500 ms, and a lease lasts 2 s. */
export const FAST = { BUNKER_LIFECYCLE_DAY: "2s", BUNKER_SET_WORKERS: "1", BUNKER_SCANNER_SPEED: "fastest" };

export const startCold = () => startServer({ drives: 1, env: { BUNKER_SET_WORKERS: "1" } });

export function s3Tier(Name: string, { endpoint, accessKey, secretKey }, Bucket: string, more = {}) {
  const MinIO = { Endpoint: endpoint, AccessKey: accessKey, SecretKey: secretKey, Bucket, ...more };
  return { Version: "v1", Type: "minio", Name, MinIO };
}

/** Every version, delete marker and unfinished upload in an S3 bucket. */
export async function remainsIn(s3: S3, Bucket: string) {
  const { Versions = [], DeleteMarkers = [] } = await s3.listObjectVersions({ Bucket });
  const { Uploads = [] } = await s3.listMultipartUploads({ Bucket });
  return [...Versions, ...DeleteMarkers, ...Uploads].map(({ Key }) => Key);
}

/** A bucket on a server that has tiers. */
export class HotBucket {
  readonly s3: S3;
  readonly admin: AdminClient;

  constructor(
    readonly server: TestServer,
    readonly Bucket: string,
  ) {
    this.s3 = clientOf(server);
    this.admin = new AdminClient(server);
  }

  static async create(server: TestServer, Bucket: string, tier?: object) {
    const hot = new HotBucket(server, Bucket);
    await hot.s3.createBucket({ Bucket });
    if (tier) await hot.addTier(tier);
    return hot;
  }

  at(Key: string, more = {}) {
    return { Bucket: this.Bucket, Key, ...more };
  }

  addTier(body: object) {
    return this.admin.text("PUT", "/tier", { body, encrypt: true });
  }

  configure(...rules: object[]) {
    const Rules = rules.map((rule) => ({ Status: "Enabled" as const, Filter: {}, ...rule }));
    return this.s3.putBucketLifecycleConfiguration({ Bucket: this.Bucket, LifecycleConfiguration: { Rules } });
  }

  moveAllTo(StorageClass: string) {
    return this.configure({ Transitions: [{ Days: 0, StorageClass }] });
  }

  dropRules() {
    return this.s3.deleteBucketLifecycle({ Bucket: this.Bucket });
  }

  deleteByForce() {
    const s3 = clientOf(this.server);
    const force = (next) => (call) => {
      call.request.headers["x-minio-force-delete"] = "true";
      return next(call);
    };
    s3.middlewareStack.add(force, { step: "build" });
    return s3.deleteBucket({ Bucket: this.Bucket });
  }

  setVersioning(Status: "Enabled" | "Suspended") {
    return this.s3.putBucketVersioning({ Bucket: this.Bucket, VersioningConfiguration: { Status } });
  }

  put(key: string, Body: Uint8Array | string, more = {}) {
    return this.s3.putObject({ ...this.at(key, more), Body });
  }

  async putParts(key: string, bodies: Uint8Array[], more = {}, ofParts = {}) {
    const upload = this.at(key, { UploadId: (await this.s3.createMultipartUpload(this.at(key, more))).UploadId });
    const Parts = [];
    for (const [at, Body] of bodies.entries()) {
      // With gaps, since a part's number is a part of its encryption.
      const PartNumber = 2 * at + 1;
      const { ETag, ChecksumCRC32 } = await this.s3.uploadPart({ ...upload, ...ofParts, PartNumber, Body });
      Parts.push({ PartNumber, ETag, ...("ChecksumAlgorithm" in more && { ChecksumCRC32 }) });
    }
    return this.s3.completeMultipartUpload({ ...upload, ...ofParts, MultipartUpload: { Parts } });
  }

  async get(key: string, more = {}) {
    return Buffer.from(await (await this.s3.getObject(this.at(key, more))).Body.transformToByteArray());
  }

  async expectBytes(key: string, bytes: Uint8Array | string, more = {}) {
    expect((await this.get(key, more)).equals(Buffer.from(bytes)), `${key} ${JSON.stringify(more)}`).toBe(true);
  }

  /** Of every version, by key and then newest first. */
  async classes() {
    const { Versions = [] } = await this.s3.listObjectVersions({ Bucket: this.Bucket });
    return Versions.map(({ StorageClass }) => StorageClass);
  }

  untilClasses(...classes: string[]) {
    return until(async () => expect(await this.classes()).toEqual(classes));
  }
}

export interface Passage {
  method: string;
  query: URLSearchParams;
  /** Of the request, and then of the reply. A hook may change it. */
  body: Buffer;
  /** Set by a hook to answer with this instead. */
  status?: number;
}

/** Stands between a server and its tier, on loopback. The hooks see each request before and after the tier does. */
export async function startRelay(target: TestServer) {
  const hooks: Record<"before" | "after", ((passage: Passage) => unknown) | undefined> = {
    before: undefined,
    after: undefined,
  };
  const bytesOf = async (stream) => Buffer.concat(await Array.fromAsync(stream));
  async function relay(incoming, outgoing) {
    const { method, url: path } = incoming;
    const passage: Passage = { method, query: new URLSearchParams(path.split("?")[1]), body: await bytesOf(incoming) };
    await hooks.before?.(passage);
    if (passage.status) return outgoing.writeHead(passage.status).end();
    const { expect: _, ...headers } = incoming.headers;
    const { promise, resolve, reject } = Promise.withResolvers();
    request({ host: "127.0.0.1", port: target.port, method, path, headers }, resolve)
      .on("error", reject)
      .end(passage.body);
    const reply = await promise;
    passage.body = await bytesOf(reply);
    await hooks.after?.(passage);
    if (passage.status) outgoing.writeHead(passage.status).end();
    else outgoing.writeHead(reply.statusCode, reply.headers).end(passage.body);
  }
  const server = createServer((incoming, outgoing) => relay(incoming, outgoing).catch(() => outgoing.destroy()));
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const { accessKey, secretKey } = target;
  return Object.assign(hooks, {
    endpoint: `http://127.0.0.1:${server.address().port}`,
    accessKey,
    secretKey,
    reset: () => Object.assign(hooks, { before: undefined, after: undefined }),
    close() {
      server.closeAllConnections();
      server.close();
    },
  });
}
