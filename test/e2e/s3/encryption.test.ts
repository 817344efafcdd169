import { expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PLAIN_CHUNK_BYTES } from "../../../src/codec/cipher.ts";
import { MIB, md5, noise, refusal, useServer } from "./harness.ts";

const kmsKey = (name, seed = name) => `${name}:${noise(32, seed).toString("base64")}`;
const env = { BUNKER_KMS_SECRET_KEY: `${kmsKey("first")},${kmsKey("second")}`, BUNKER_TRUSTED_PROXIES: "127.0.0.1" };
const it = useServer({ env });

const customer = (seed, prefix = "") => ({
  [`${prefix}SSECustomerAlgorithm`]: "AES256",
  [`${prefix}SSECustomerKey`]: noise(32, seed).toString("base64"),
  [`${prefix}SSECustomerKeyMD5`]: md5(noise(32, seed), "base64"),
});
const KINDS = {
  "SSE-S3": { write: { ServerSideEncryption: "AES256" }, read: {}, shown: { ServerSideEncryption: "AES256" } },
  "SSE-KMS": {
    write: { ServerSideEncryption: "aws:kms", SSEKMSKeyId: "second" },
    read: {},
    shown: { ServerSideEncryption: "aws:kms", SSEKMSKeyId: "second" },
  },
  "SSE-C": { write: customer("c"), read: customer("c"), shown: { SSECustomerKeyMD5: md5(noise(32, "c"), "base64") } },
};

/** As a trusted proxy says when it has ended TLS. */
function behindTls() {
  const forward = (next) => (call) => {
    call.request.headers["x-forwarded-proto"] = "https";
    return next(call);
  };
  it.s3.middlewareStack.add(forward, { step: "build", name: "tls", override: true });
}

function drivesHold(needle) {
  return it.server.drives
    .flatMap((drive) => readdirSync(drive, { recursive: true, withFileTypes: true }))
    .some(
      (entry) =>
        entry.isFile() &&
        /shards|staging|index/.test(join(entry.parentPath, entry.name)) &&
        readOrNothing(entry).includes(needle),
    );
}

function readOrNothing({ parentPath, name }) {
  try {
    return readFileSync(join(parentPath, name));
  } catch (error) {
    if (error.code !== "ENOENT") throw error;
    return Buffer.alloc(0);
  }
}

test.each(Object.entries(KINDS))(
  "%s: every size and range reads back, and no drive has the text",
  async (kind, { write, read, shown }) => {
    behindTls();
    const block = 16 * PLAIN_CHUNK_BYTES;
    for (const size of [0, 100, PLAIN_CHUNK_BYTES, 128 * 1024, 128 * 1024 + 1, block, 2 * block + 70_000]) {
      const body = noise(size, kind + size);
      const written = await it.put("k", body, write);
      expect(written).toMatchObject(shown);
      expect(written.ETag === `"${md5(body)}"`).toBe(kind === "SSE-S3");
      const whole = await it.get("k", read);
      expect(whole).toMatchObject({ ...shown, ContentLength: size, ETag: written.ETag });
      expect(whole.bytes.equals(body)).toBe(true);
      for (const start of [1, PLAIN_CHUNK_BYTES - 1, block / 2 - 9, block - 1, block, size - 1].filter(
        (at) => at > 0 && at < size,
      )) {
        const { bytes } = await it.get("k", { ...read, Range: `bytes=${start}-${start + 70_000}` });
        expect(bytes.equals(body.subarray(start, start + 70_001))).toBe(true);
      }
      if (size === 100 || size === block) expect(drivesHold(body.subarray(0, 24))).toBe(false);
    }
  },
);

test("the search for text on the drives finds what is not encrypted", async () => {
  for (const body of [noise(100, "plain"), noise(MIB, "plain too")]) {
    await it.put("k", body);
    expect(drivesHold(body.subarray(0, 24))).toBe(true);
  }
});

test.each(Object.entries(KINDS))(
  "%s: an upload's parts, sent twice or copied, make one object",
  async (kind, { write, read, shown }) => {
    behindTls();
    const parts = [noise(5 * MIB + 3, `${kind} one`), noise(1000, `${kind} two`)];
    await it.put("source", parts[1], customer("source"));
    const upload = {
      ...it.at("k"),
      UploadId: (await it.s3.createMultipartUpload({ ...it.at("k"), ...write })).UploadId,
      ...read,
    };
    await it.s3.uploadPart({ ...upload, PartNumber: 2, Body: "replaced" });
    const first = await it.s3.uploadPart({ ...upload, PartNumber: 2, Body: parts[0] });
    const second = await it.s3.uploadPartCopy({
      ...upload,
      PartNumber: 7,
      CopySource: `${it.bucket}/source`,
      ...customer("source", "CopySource"),
    });
    expect((await it.s3.listParts(upload)).Parts.map(({ Size }) => Size)).toEqual([5 * MIB + 3, 1000]);
    const Parts = [
      { PartNumber: 2, ETag: first.ETag },
      { PartNumber: 7, ETag: second.CopyPartResult.ETag },
    ];
    await it.s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });

    const all = Buffer.concat(parts);
    const whole = await it.get("k", read);
    expect(whole).toMatchObject(shown);
    expect(whole.bytes.equals(all)).toBe(true);
    expect((await it.get("k", { ...read, PartNumber: 2 })).bytes).toEqual(parts[1]);
    expect((await it.get("k", { ...read, Range: `bytes=${5 * MIB}-${5 * MIB + 9}` })).bytes).toEqual(
      all.subarray(5 * MIB, 5 * MIB + 10),
    );
    expect((await it.s3.listObjectsV2({ Bucket: it.bucket, Prefix: "k" })).Contents[0].Size).toBe(all.length);
    expect(drivesHold(parts[0].subarray(0, 24))).toBe(false);
  },
);

test("a customer's key is needed, must be right, travels only over TLS, and can be changed by a copy", async () => {
  behindTls();
  await it.put("k", "secret", customer("a"));
  await it.put("plain");
  expect(await refusal(it.get("k"))).toBe("400 InvalidRequest");
  // `mc` begins with a HEAD, whose refusal has no body.
  expect((await it.raw.send("HEAD", it.path("k"))).headers["x-minio-error-desc"]).toContain("customer provided key");
  expect(await refusal(it.get("k", customer("b")))).toBe("403 AccessDenied");
  expect(await refusal(it.get("plain", customer("a")))).toBe("400 InvalidRequest");
  const CopySource = `${it.bucket}/k`;
  expect(await refusal(it.s3.copyObject({ ...it.at("copy"), CopySource }))).toBe("400 InvalidRequest");
  await it.s3.copyObject({ ...it.at("k"), CopySource, ...customer("a", "CopySource"), ...customer("b") });
  expect((await it.get("k", customer("b"))).text).toBe("secret");
  const { UploadId } = await it.s3.createMultipartUpload({ ...it.at("parts"), ...customer("a") });
  for (const key of [{}, customer("b")]) {
    expect(await refusal(it.s3.uploadPart({ ...it.at("parts"), UploadId, PartNumber: 1, Body: "x", ...key }))).toBe(
      "400 InvalidRequest",
    );
  }

  it.s3.middlewareStack.remove("tls");
  expect(await refusal(it.get("k", customer("b")))).toBe("400 InvalidArgument");
  expect(it.server.output()).not.toContain(customer("b").SSECustomerKey);
});

test("a bucket's default applies unless the request says otherwise, and must name a key that exists", async () => {
  const setDefault = (KMSMasterKeyID) =>
    it.s3.putBucketEncryption({
      Bucket: it.bucket,
      ServerSideEncryptionConfiguration: {
        Rules: [{ ApplyServerSideEncryptionByDefault: { SSEAlgorithm: "aws:kms", KMSMasterKeyID } }],
      },
    });
  expect(await refusal(setDefault("third"))).toBe("400 KMS.NotFoundException");
  await setDefault("arn:aws:kms:second");
  const { Rules } = (await it.s3.getBucketEncryption({ Bucket: it.bucket })).ServerSideEncryptionConfiguration;
  expect(Rules[0].ApplyServerSideEncryptionByDefault.KMSMasterKeyID).toBe("arn:aws:kms:second");
  expect((await it.put("k")).SSEKMSKeyId).toBe("arn:aws:kms:second");
  expect((await it.put("k", "k", { ServerSideEncryption: "AES256" })).ServerSideEncryption).toBe("AES256");
  await it.s3.deleteBucketEncryption({ Bucket: it.bucket });
  expect((await it.put("k")).ServerSideEncryption).toBeUndefined();
});

test("objects open after their key is renamed or moved down the list, and name it when it is gone", async () => {
  await it.put("first", "one", { ServerSideEncryption: "AES256" });
  await it.put("second", "two", KINDS["SSE-KMS"].write);
  await it.server.restart({
    env: { BUNKER_KMS_SECRET_KEY: `${kmsKey("new")},${kmsKey("renamed", "first")}`, BUNKER_KMS_AUTO_ENCRYPTION: "on" },
  });
  expect((await it.get("first")).text).toBe("one");
  expect(await it.get("second").catch((error) => error.message)).toContain('KMS key "second"');
  expect((await it.put("auto")).SSEKMSKeyId).toBe("new");
});

test("a listing shows no metadata that a HEAD would show only with the client's key", async () => {
  behindTls();
  await it.put("sealed", "x", { ...customer("c"), Metadata: { colour: "hidden" } });
  await it.put("managed", "x", { ServerSideEncryption: "AES256", Metadata: { colour: "shown" } });
  const { text } = await it.raw.send("GET", it.path("?list-type=2&metadata=true"));
  expect(text).toContain("<Key>sealed</Key>");
  expect(text.match(/(?<=<X-Amz-Meta-Colour>)\w+/g)).toEqual(["shown"]);
});
