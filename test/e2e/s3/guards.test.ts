/** Where features meet: policies, tenants, encryption, locks, forms and CORS. */
import { beforeAll, expect, test } from "bun:test";
import { DeleteBucketCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import type { RawClient } from "../../s3/raw-client.ts";
import { allow, arn, Person, policyOf } from "../iam/people.ts";
import { md5, noise, refusal, useServer } from "./harness.ts";

const t = useServer({ env: { BUNKER_KMS_SECRET_KEY: `main:${noise(32).toString("base64")}` } });
const DENIED = "403 AccessDenied";
const SSE = "x-amz-server-side-encryption";

let ann: Person;

beforeAll(async () => {
  const tenant = { ...allow("s3:*", "*"), Condition: { Bool: { "bunker:IsOwner": true } } };
  ann = await new Person(t.server).addUser("ann", tenant);
});

function setPolicy(...statements) {
  const common = { ...allow("s3:*", t.bucket, `${t.bucket}/*`), Principal: "*" };
  const policy = policyOf(...statements.map((statement) => ({ ...common, ...statement })));
  return t.s3.putBucketPolicy({ Bucket: t.bucket, Policy: JSON.stringify(policy) });
}

const denyWrites = (Condition) => ({ Effect: "Deny", Action: "s3:PutObject", Condition });

/** Resolves once the request has been let in. The result sends its body. */
async function withheld(client: RawClient, method, target, body, anonymous = false) {
  const headers = { expect: "100-continue", "content-md5": md5(body, "base64") };
  const wire = await client.begin(method, target, { body, headers, anonymous });
  expect((await wire.reply()).status).toBe(100);
  return async () => {
    using open = wire;
    open.send(body);
    return (await open.reply()).code;
  };
}

test("a request that waits for its body never reaches a later bucket of the same name", async () => {
  const Bucket = "handed-on";
  await ann.s3.createBucket({ Bucket });
  const rule = "<Rule><Status>Enabled</Status><Expiration><Days>1</Days></Expiration></Rule>";
  const finishes = await Promise.all([
    withheld(ann.raw, "POST", `/${Bucket}?delete`, "<Delete><Object><Key>key</Key></Object></Delete>"),
    withheld(ann.raw, "PUT", `/${Bucket}?lifecycle`, `<LifecycleConfiguration>${rule}</LifecycleConfiguration>`),
    withheld(ann.raw, "PUT", `/${Bucket}/key?tagging`, "<Tagging><TagSet/></Tagging>"),
  ]);
  await ann.s3.deleteBucket({ Bucket });
  await t.s3.createBucket({ Bucket });
  await t.s3.putObject({ Bucket, Key: "key", Body: "kept" });

  expect(await Promise.all(finishes.map((finish) => finish()))).toEqual(Array(3).fill("AccessDenied"));
  expect((await t.s3.headObject({ Bucket, Key: "key" })).ContentLength).toBe(4);
});

test("nor does it outlast its sender's rights", async () => {
  const hold = "<LegalHold><Status>OFF</Status></LegalHold>";
  const bob = await new Person(t.server).addUser("bob", allow("s3:*", "*"));
  await setPolicy({});
  const byStranger = await withheld(t.raw, "PUT", `${t.path("key")}?legal-hold`, hold, true);
  const byBob = await withheld(bob.raw, "PUT", `/${t.bucket}?tagging`, "<Tagging><TagSet/></Tagging>");
  await setPolicy({ Resource: arn(`${t.bucket}/other`) });
  await new Person(t.server).admin.json("DELETE", "/remove-user", { query: { accessKey: "bob" } });
  expect([await byStranger(), await byBob()]).toEqual(["AccessDenied", "AccessDenied"]);
});

test("a bucket's policy gives no right to make the next bucket of its name", async () => {
  await setPolicy({});
  const finish = await withheld(t.raw, "PUT", `/${t.bucket}`, "<CreateBucketConfiguration/>", true);
  await t.s3.deleteBucket({ Bucket: t.bucket });
  expect(await finish()).toBe("AccessDenied");
});

test("an empty header does not pass a policy that demands encryption", async () => {
  await setPolicy(denyWrites({ Null: { [`s3:${SSE}`]: true } }));
  const put = async (value) => (await t.raw.send("PUT", t.path("key"), { body: "", headers: { [SSE]: value } })).status;
  expect([await put(""), await put("AES256")]).toEqual([403, 200]);
});

test("a policy that demands encryption and a lock judges parts by their upload", async () => {
  const Bucket = t.bucket;
  await t.s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: "Enabled" } });
  await t.s3.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: { ObjectLockEnabled: "Enabled" } });
  const plain = await t.s3.createMultipartUpload(t.at("key"));
  await setPolicy(
    denyWrites({ StringNotEquals: { [`s3:${SSE}`]: "aws:kms" } }),
    denyWrites({ StringNotEquals: { [`s3:${SSE}-aws-kms-key-id`]: "alias/main" } }),
    denyWrites({ StringNotEquals: { "s3:object-lock-legal-hold": "ON" } }),
  );
  const send = (UploadId) => t.s3.uploadPart({ ...t.at("key"), UploadId, PartNumber: 1, Body: "part" });
  expect([await refusal(send(plain.UploadId)), await refusal(send("missing"))]).toEqual([DENIED, DENIED]);

  const asked = {
    ServerSideEncryption: "aws:kms",
    SSEKMSKeyId: "alias/main",
    ObjectLockLegalHoldStatus: "ON",
  } as const;
  const { UploadId } = await t.s3.createMultipartUpload({ ...t.at("key"), ...asked });
  const Parts = [{ PartNumber: 1, ETag: (await send(UploadId)).ETag }];
  await t.s3.completeMultipartUpload({ ...t.at("key"), UploadId, MultipartUpload: { Parts } });
  expect(await t.get("key")).toMatchObject({ text: "part", ...asked });
});

test("a bucket policy names a tenant by the id that ACLs use", async () => {
  await setPolicy({}, { Effect: "Deny", Principal: { CanonicalUser: "ann" } });
  expect(await ann.tries("GET", `/${t.bucket}`)).toBe(DENIED);
  expect(await t.keys()).toEqual([]);
});

test("a write cannot choose its version's id", async () => {
  await t.s3.putBucketVersioning({ Bucket: t.bucket, VersioningConfiguration: { Status: "Enabled" } });
  const { VersionId } = await t.put("key");
  const put = (id) => t.raw.send("PUT", `${t.path("key")}?versionId=${id}`, { body: "new" });
  expect([(await put(VersionId)).code, (await put("null")).status]).toEqual(["InvalidArgument", 200]);
});

test("a link to delete an empty bucket cannot be made to delete a full one", async () => {
  await t.put("key");
  const url = await getSignedUrl(t.s3, new DeleteBucketCommand({ Bucket: t.bucket }));
  expect((await fetch(url, { method: "DELETE", headers: { "x-minio-force-delete": "true" } })).status).toBe(403);
  expect(await t.keys()).toEqual(["key"]);
});

test("a form's limit holds once the file's name is filled in", async () => {
  const body = new FormData();
  body.append("key", "key");
  body.append("x-ignore-me", "$\u007bfilename}".repeat(100));
  body.append("file", new Blob(["text"]), "n".repeat(1000));
  const reply = await fetch(`${t.server.endpoint}/${t.bucket}`, { method: "POST", body });
  expect(reply.headers.get("x-minio-error-code")).toBe("MaxPostPreDataLengthExceededError");
});

test("a preflight cannot ask for more headers than a request can have", async () => {
  const CORSRules = [{ AllowedOrigins: ["*"], AllowedMethods: ["GET"], AllowedHeaders: ["*"] }];
  await t.s3.putBucketCors({ Bucket: t.bucket, CORSConfiguration: { CORSRules } });
  const ask = async (length) => {
    const names = Array.from({ length }, (_, at) => `h${at}`).join();
    const asked = { "access-control-request-method": "GET", "access-control-request-headers": names };
    return (await t.raw.send("OPTIONS", t.path("key"), { headers: { origin: "https://a.test", ...asked } })).status;
  };
  expect([await ask(200), await ask(201)]).toEqual([200, 403]);
});

test("a key id, which every object stores, cannot be padded", async () => {
  const SSEKMSKeyId = `arn:aws:kms:${"r".repeat(2000)}:1:key/main`;
  expect(await refusal(t.put("key", "text", { ServerSideEncryption: "aws:kms", SSEKMSKeyId }))).toStartWith("400 KMS");
});
