import { expect } from "bun:test";
import { connect, createServer, type Socket } from "node:net";
import type { S3 } from "@aws-sdk/client-s3";
import { mapLimited } from "../../../src/common/lists.ts";
import { freePort } from "../../support/ports.ts";
import { type ServerOptions, startServer } from "../../support/server.ts";
import { until } from "../../support/until.ts";
import { Person } from "../iam/people.ts";
import { md5, noise } from "../s3/harness.ts";

const ON = { Status: "Enabled" };
export const EVERYTHING = {
  DeleteMarkerReplication: ON,
  DeleteReplication: ON,
  ExistingObjectReplication: ON,
  SourceSelectionCriteria: { ReplicaModifications: ON },
};

/** A TCP proxy on loopback that can be cut. With `disguises`, the store behind it does not show that it is a Bunker. */
export class Wire {
  readonly port = freePort();
  isCut = false;
  /** Requests arrive, and replies do not. */
  isMute = false;
  readonly #sockets = new Set<Socket>();
  readonly #server;

  constructor(farPort: number, disguises = false) {
    this.#server = createServer((near) => {
      if (this.isCut) return void near.destroy();
      const far = connect(farPort, "127.0.0.1");
      for (const [one, other] of [
        [near, far],
        [far, near],
      ]) {
        this.#sockets.add(one);
        one.on("error", () => other.destroy()).on("close", () => this.#sockets.delete(one) && other.end());
      }
      near.pipe(far);
      far.on("data", (bytes) => {
        if (this.isMute) return;
        near.write(
          disguises ? Buffer.from(bytes.toString("latin1").replace("x-bunker-", "x-hidden-"), "latin1") : bytes,
        );
      });
    }).listen(this.port, "127.0.0.1");
  }

  cut() {
    this.isCut = true;
    for (const socket of this.#sockets) socket.destroy();
  }

  [Symbol.dispose]() {
    this.#server.close();
    this.cut();
  }
}

/** Root at one deployment. */
export class Side extends Person {
  constructor(readonly server) {
    super(server);
    // As a trusted proxy says when it has ended TLS.
    const forward = (next) => (call) =>
      next({
        ...call,
        request: Object.assign(call.request, { headers: { ...call.request.headers, "x-forwarded-proto": "https" } }),
      });
    this.s3.middlewareStack.add(forward, { step: "build" });
  }

  async makeBucket(Bucket: string, { isVersioned = true, ObjectLockEnabledForBucket = false } = {}) {
    await this.s3.createBucket({ Bucket, ObjectLockEnabledForBucket });
    if (isVersioned) await this.s3.putBucketVersioning({ Bucket, VersioningConfiguration: ON });
  }

  /** A user with one policy, as a target. */
  async addKey(accessKey: string, ...statements: object[]) {
    const keys = { accessKey, secretKey: `${accessKey}-secret` };
    await this.admin.json("PUT", "/add-user", {
      query: { accessKey },
      body: { ...keys, status: "enabled" },
      encrypt: true,
    });
    await this.putPolicy(accessKey, ...statements);
    const query = { policyName: accessKey, userOrGroup: accessKey, isGroup: "false" };
    await this.admin.text("PUT", "/set-user-or-group-policy", { query });
    return { ...keys, port: this.server.port };
  }

  /** `far` has a port and a key. Resolves to the ARN. */
  addTarget(bucket: string, far, more = {}) {
    const { port, accessKey, secretKey } = far;
    const body = {
      endpoint: `127.0.0.1:${port}`,
      targetbucket: bucket,
      credentials: { accessKey, secretKey },
      type: "replication",
      ...more,
    };
    return this.admin.json("PUT", "/set-remote-target", { query: { bucket }, body, encrypt: true });
  }

  /** The SDK does not know MinIO's DeleteReplication. */
  setRules(bucket: string, ...rules: object[]) {
    const Rule = rules.map((rule, Priority) => ({ ...ON, Priority, Filter: { Prefix: "" }, ...rule }));
    return this.raw.send("PUT", `/${bucket}?replication`, {
      body: Bun.XML.stringify({ ReplicationConfiguration: { Rule } }),
    });
  }

  async replicate(bucket: string, far, rule: object = EVERYTHING, more = {}) {
    const arn = await this.addTarget(bucket, far, more);
    expect((await this.setRules(bucket, { ...rule, Destination: { Bucket: arn } })).text).toBe("");
    return arn;
  }

  async ask(method: string, target: string) {
    const reply = await this.raw.send(method, target, { body: method === "PUT" ? "" : undefined });
    expect(reply.status, reply.text).toBe(200);
    return JSON.parse(reply.text);
  }

  async figures(bucket: string) {
    return (await this.ask("GET", `/${bucket}?replication-metrics=2`)).currStats;
  }

  async resync(bucket: string) {
    await this.ask("PUT", `/${bucket}?replication-reset`);
    return until(async () => {
      const { target } = await this.ask("GET", `/${bucket}?replication-reset-status`);
      expect(target[0].resyncStatus).toBe("Completed");
      return target[0];
    });
  }

  async statusOf(Bucket: string, Key: string, more = {}) {
    return (await this.s3.headObject({ Bucket, Key, ...more })).ReplicationStatus;
  }

  untilStatus(Bucket: string, Key: string, status: string, more = {}) {
    return until(async () => expect(await this.statusOf(Bucket, Key, more)).toBe(status));
  }

  [Symbol.asyncDispose]() {
    return this.server.dispose();
  }
}

/** With credentials and a KMS key of its own. */
export function envOf(label: string) {
  return {
    MINIO_ROOT_USER: `root-${label}`,
    MINIO_ROOT_PASSWORD: `password-${label}`,
    BUNKER_KMS_SECRET_KEY: `${label}:${noise(32, label).toString("base64")}`,
    BUNKER_TRUSTED_PROXIES: "127.0.0.1",
    BUNKER_PROMETHEUS_AUTH_TYPE: "public",
  };
}

export async function startSide(label: string, { env, ...options }: ServerOptions = {}) {
  return new Side(await startServer({ drives: 1, ...options, env: { ...envOf(label), ...env } }));
}

/** Every version and delete marker: by key, then versions before markers, then newest first. */
export async function namesIn(s3: S3, Bucket: string) {
  const all = [];
  for (let page = {}; page.IsTruncated !== false; ) {
    page = await s3.listObjectVersions({
      Bucket,
      KeyMarker: page.NextKeyMarker,
      VersionIdMarker: page.NextVersionIdMarker,
    });
    all.push(...(page.Versions ?? []), ...(page.DeleteMarkers ?? []));
  }
  const names = all.map(({ Key, VersionId, LastModified, IsLatest, ETag, Size }) => ({
    Key,
    VersionId,
    LastModified,
    IsLatest,
    ETag,
    Size,
  }));
  return names.sort((a, b) => a.Key.localeCompare(b.Key) || Number(!a.ETag) - Number(!b.ETag));
}

/** The same with bytes and attributes. `keyOf` gives the SSE-C parameters of a key. */
export async function contentsOf(s3: S3, Bucket: string, keyOf = (_: string) => ({})) {
  return mapLimited(await namesIn(s3, Bucket), 8, async (name) => {
    if (!name.ETag) return name;
    const at = { Bucket, Key: name.Key, VersionId: name.VersionId };
    const { Body, $metadata, ReplicationStatus, SSEKMSKeyId, ...attributes } = await s3.getObject({
      ...at,
      ...keyOf(name.Key),
      ChecksumMode: "ENABLED",
    });
    const bytes = md5(await Body.transformToByteArray());
    return { ...attributes, ...name, bytes, tags: attributes.TagCount ? (await s3.getObjectTagging(at)).TagSet : [] };
  });
}

export async function untilAlike(bucket: string, a: Side, b: Side, keyOf?) {
  await until(async () => expect(await namesIn(b.s3, bucket)).toEqual(await namesIn(a.s3, bucket)));
  return until(async () => {
    const contents = await contentsOf(a.s3, bucket, keyOf);
    expect(await contentsOf(b.s3, bucket, keyOf)).toEqual(contents);
    return contents;
  });
}

export async function putInParts(s3: S3, at, sizes: number[], { read = {}, ...create } = {}) {
  const { UploadId } = await s3.createMultipartUpload({ ...at, ...create, ...read });
  const { ChecksumAlgorithm } = create;
  const Parts = [];
  for (const [index, size] of sizes.entries()) {
    const part = await s3.uploadPart({
      ...at,
      ...read,
      UploadId,
      ChecksumAlgorithm,
      PartNumber: index + 1,
      Body: noise(size, `${at.Key}${index}`),
    });
    Parts.push({
      PartNumber: index + 1,
      ETag: part.ETag,
      ...(ChecksumAlgorithm && { [`Checksum${ChecksumAlgorithm}`]: part[`Checksum${ChecksumAlgorithm}`] }),
    });
  }
  return s3.completeMultipartUpload({ ...at, UploadId, MultipartUpload: { Parts } });
}
