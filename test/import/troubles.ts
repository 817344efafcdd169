/** A MinIO on one drive with one of every kind of thing that an import may have to leave behind. */

import { expect } from "bun:test";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { selfSigned } from "../http/self-signed.ts";
import { until } from "../support/until.ts";
import { noise, patterned, upload } from "./fill.ts";
import { clientsOf, type Store, startMinio } from "./minio.ts";

const CUSTOMER_KEY = {
  SSECustomerAlgorithm: "AES256",
  SSECustomerKey: Buffer.alloc(32, "c").toString("base64"),
};

async function fillTroubles(minio: Store, tier: Store) {
  using clients = clientsOf(minio);
  using ofTier = clientsOf(tier);
  const { s3, admin } = clients;
  const Bucket = "troubles";
  const put = (Key: string, Body: string | Buffer, more = {}, headers = {}) => {
    const withHeaders = (next) => (call) => next(Object.assign(call.request.headers, headers) && call);
    s3.middlewareStack.add(withHeaders, { step: "build", name: "more", override: true });
    return s3.putObject({ Bucket, Key, Body, ...more }).finally(() => s3.middlewareStack.remove("more"));
  };
  await s3.createBucket({ Bucket });
  await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });

  await put("customer", "older, and readable");
  await put("customer", "only with the key", CUSTOMER_KEY);
  await put("foreign metadata", "kept", {}, { "x-minio-meta-note": "lost", "x-amz-meta-note": "kept" });
  await put("both", "a key");
  await put("both/inner", "and a folder");
  await put("both/inner/most", "twice over");
  await upload(s3, { Bucket, Key: "gaps" }, [patterned(5 * 2 ** 20), noise(9)], [2, 7]);
  await s3.createMultipartUpload({ Bucket, Key: "unfinished" });

  await ofTier.s3.createBucket({ Bucket: "cold" });
  const MinIO = { Endpoint: tier.endpoint, AccessKey: tier.accessKey, SecretKey: tier.secretKey, Bucket: "cold" };
  await admin.bytes("PUT", "/tier", { body: { Version: "v1", Type: "minio", Name: "COLD", MinIO }, encrypt: true });
  const Rules = [
    { ID: "cool", Status: "Enabled", Filter: { Prefix: "tiered" }, Transitions: [{ Days: 0, StorageClass: "COLD" }] },
  ];
  await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
  for (const Key of ["tiered", "tiered and deleted"]) {
    const { VersionId } = await put(Key, patterned(200_000));
    await until(async () => expect((await s3.headObject({ Bucket, Key })).StorageClass).toBe("COLD"));
    // This leaves a free version.
    if (Key !== "tiered") await s3.deleteObject({ Bucket, Key, VersionId });
  }

  await ofTier.s3.createBucket({ Bucket: "replica" });
  await ofTier.s3.putBucketVersioning({ Bucket: "replica", VersioningConfiguration: { Status: "Enabled" } });
  const credentials = { accessKey: tier.accessKey, secretKey: tier.secretKey };
  const body = {
    endpoint: new URL(tier.endpoint).host,
    credentials,
    targetbucket: "replica",
    type: "replication",
    api: "s3v4",
  };
  const arn = await admin.json("PUT", "/set-remote-target", { query: { bucket: Bucket }, body, encrypt: true });
  const rule = {
    Status: "Enabled",
    Priority: 1,
    Filter: { Prefix: "none" },
    DeleteMarkerReplication: { Status: "Disabled" },
  };
  await s3.putBucketReplication({
    Bucket,
    ReplicationConfiguration: { Role: "", Rules: [{ ...rule, Destination: { Bucket: arn } }] },
  });

  const policy = {
    Version: "2012-10-17",
    Statement: [{ Effect: "Allow", Action: ["s3:GetObject"], Resource: ["arn:aws:s3:::*"] }],
  };
  await admin.bytes("PUT", "/add-canned-policy", { query: { name: "fine" }, body: policy });
  await admin.bytes("PUT", "/add-user", {
    query: { accessKey: "dora" },
    body: { secretKey: "dora-secret", status: "enabled" },
    encrypt: true,
  });
}

/** Its drive is `root/troubled`. SSE-C needs TLS, and the certificate is in `root/certs`. */
export async function startTroubled(binary: string, root: string) {
  await using stack = new AsyncDisposableStack();
  mkdirSync(join(root, "tier"));
  const tier = stack.use(await startMinio(binary, join(root, "tier"), ["drive"]));
  const { cert, key } = selfSigned("minio");
  mkdirSync(join(root, "certs"), { recursive: true });
  writeFileSync(join(root, "certs/public.crt"), cert);
  writeFileSync(join(root, "certs/private.key"), key);
  const minio = stack.use(await startMinio(binary, root, [join(root, "troubled")]));
  await fillTroubles(minio, tier);
  const both = stack.move();
  return { ...minio, [Symbol.asyncDispose]: () => both.disposeAsync() };
}
