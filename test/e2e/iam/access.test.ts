// biome-ignore-all lint/suspicious/noTemplateCurlyInString: policies write their variables this way
import { beforeAll, describe, expect, test } from "bun:test";
import { GetObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { refusal, useServer } from "../s3/harness.ts";
import { allow, Person, policyOf } from "./people.ts";

const t = useServer({ env: { BUNKER_TRUSTED_PROXIES: "192.0.2.0/24" } });
const DENIED = "403 AccessDenied";
let root: Person;
beforeAll(() => {
  root = new Person(t.server);
});

const share = (...statements) =>
  t.s3.putBucketPolicy({ Bucket: t.bucket, Policy: JSON.stringify(policyOf(...statements)) });
const toAll = (statement, more = {}) => ({ ...statement, Principal: "*", ...more });
const stranger = (method, target, options = {}) => root.tries(method, target, { anonymous: true, ...options });

describe("a user", () => {
  test("keeps to a home folder", async () => {
    const listing = {
      ...allow("s3:ListBucket", t.bucket),
      Condition: { StringLike: { "s3:prefix": "${aws:username}/*" } },
    };
    const ann = await root.addUser("ann", allow("s3:*Object", `${t.bucket}/\${aws:username}/*`), listing);
    expect(await ann.tries("PUT", t.path("ann/a"))).toBe("200");
    expect(await ann.tries("PUT", t.path("bob/a"))).toBe(DENIED);
    expect(await ann.tries("PUT", t.path("ann/a"), { headers: { "x-amz-tagging": "a=b" } })).toBe(DENIED);
    expect(await ann.tries("GET", `/${t.bucket}?prefix=ann%2F`)).toBe("200");
    expect(await ann.tries("GET", `/${t.bucket}`)).toBe(DENIED);
    expect(await ann.tries("GET", t.path("ann/missing"))).toBe("404 NoSuchKey");
    expect((await fetch(await getSignedUrl(ann.s3, new GetObjectCommand(t.at("ann/a"))))).status).toBe(200);
  });

  test("learns nothing from a 304, 404 or 412", async () => {
    const { ETag } = await t.put("secret");
    const bea = await root.addUser(
      "bea",
      allow("s3:GetObject", `${t.bucket}/open/*`),
      allow("s3:PutObject", `${t.bucket}/*`),
    );
    for (const headers of [{ "if-none-match": ETag }, { "if-match": '"other"' }]) {
      expect(await bea.tries("GET", t.path("secret"), { headers })).toBe(DENIED);
    }
    for (const target of [t.path("missing"), t.path("open/missing"), "/no-bucket/key"]) {
      expect([await bea.tries("GET", target), await bea.tries("HEAD", target)]).toEqual([DENIED, DENIED]);
    }
    expect(await bea.tries("PUT", t.path("secret"), { headers: { "if-match": '"guess"' } })).toBe(DENIED);
  });

  test("copies only from what they may read", async () => {
    await Promise.all([t.put("open/a"), t.put("secret")]);
    const cat = await root.addUser(
      "cat",
      allow("s3:GetObject", `${t.bucket}/open/*`),
      allow("s3:PutObject", `${t.bucket}/*`),
    );
    const { UploadId } = await cat.s3.createMultipartUpload(t.at("copy"));
    for (const target of [t.path("copy"), t.path(`copy?partNumber=1&uploadId=${UploadId}`)]) {
      const copy = (key) => cat.tries("PUT", target, { headers: { "x-amz-copy-source": t.path(key) } });
      expect([await copy("open/a"), await copy("secret"), await copy("open/missing")]).toEqual(["200", DENIED, DENIED]);
    }
  });

  test("deletes in a batch the keys that they may, and no others", async () => {
    await Promise.all([t.put("tmp/a"), t.put("keep")]);
    const dan = await root.addUser("dan", allow("s3:DeleteObject", `${t.bucket}/tmp/*`));
    const Delete = { Objects: [{ Key: "tmp/a" }, { Key: "keep" }] };
    expect(await dan.s3.deleteObjects({ Bucket: t.bucket, Delete })).toMatchObject({
      Deleted: [{ Key: "tmp/a" }],
      Errors: [{ Key: "keep", Code: "AccessDenied" }],
    });
    expect(await t.keys()).toEqual(["keep"]);
    expect((await dan.s3.deleteObjects({ Bucket: "no-bucket", Delete })).Errors).toHaveLength(2);
  });

  test("with only s3:PutObject completes a multipart upload", async () => {
    const { s3 } = await root.addUser("eve", allow("s3:PutObject", `${t.bucket}/*`));
    const upload = { ...t.at("big"), UploadId: (await s3.createMultipartUpload(t.at("big"))).UploadId };
    const { ETag } = await s3.uploadPart({ ...upload, PartNumber: 1, Body: "part" });
    await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
    expect((await t.get("big")).text).toBe("part");
  });

  test("is shown only the buckets that they may look into", async () => {
    const fay = await root.addUser("fay");
    expect(await refusal(fay.s3.listBuckets({}))).toBe(DENIED);
    await share({ ...allow("s3:ListBucket", t.bucket), Principal: { AWS: "arn:aws:iam:::user/fay" } });
    expect((await fay.s3.listBuckets({})).Buckets.map(({ Name }) => Name)).toEqual([t.bucket]);
    const account = await fay.admin.json("GET", "/accountinfo");
    expect(account).toMatchObject({
      AccountName: "fay",
      Buckets: [{ name: t.bucket, access: { read: true, write: false } }],
    });
    await t.s3.deleteBucket({ Bucket: t.bucket });
  });
});

describe("a bucket policy", () => {
  test.each(['"*"', '{"AWS": "*"}', '{"AWS": ["*"]}', '["*"]'])(
    "for %s is read back as given, and opens the bucket",
    async (principal) => {
      await t.put("key");
      const Policy = `{ "Statement": {"Principal": ${principal},\n "Effect":"Allow", "Action":"s3:GetObject", "Resource":"arn:aws:s3:::${t.bucket}/*"}}`;
      await t.s3.putBucketPolicy({ Bucket: t.bucket, Policy });
      expect((await t.s3.getBucketPolicy({ Bucket: t.bucket })).Policy).toBe(Policy);
      expect(await stranger("GET", t.path("key"))).toBe("200");
      expect(await stranger("GET", t.path("key?response-content-type=text/html"))).toBe("400 InvalidRequest");
      for (const [method, target] of [
        ["PUT", t.path("key")],
        ["GET", t.path("missing")],
        ["GET", `/${t.bucket}?policy`],
      ]) {
        expect(await stranger(method, target)).toBe(DENIED);
      }
      await t.s3.deleteBucketPolicy({ Bucket: t.bucket });
      expect(await stranger("GET", t.path("key"))).toBe(DENIED);
      expect(await refusal(t.s3.getBucketPolicy({ Bucket: t.bucket }))).toBe("404 NoSuchBucketPolicy");
    },
  );

  test("may be saved as UTF-16, and a wrong one leaves it in place", async () => {
    const text = JSON.stringify(policyOf(toAll(allow("s3:ListBucket", t.bucket))), null, 2);
    const put = (body) => t.raw.send("PUT", `/${t.bucket}?policy`, { body });
    expect((await put(Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"))).status).toBe(204);
    const wrong = await put(text.replace("ListBucket", "ListBucked"));
    expect(Bun.XML.parse(wrong.text).Error).toMatchObject({ Code: "MalformedPolicy", Line: "6", Column: "17" });
    expect(await stranger("GET", `/${t.bucket}`)).toBe("200");
    await t.s3.deleteBucket({ Bucket: t.bucket });
    await t.s3.createBucket({ Bucket: t.bucket });
    expect(await stranger("GET", `/${t.bucket}`)).toBe(DENIED);
  });

  test("denies root, who can still remove it", async () => {
    await share(toAll(allow("s3:*", t.bucket, `${t.bucket}/*`), { Effect: "Deny" }));
    expect(await root.tries("PUT", t.path("key"))).toBe(DENIED);
    await t.s3.deleteBucketPolicy({ Bucket: t.bucket });
    expect(await root.tries("PUT", t.path("key"))).toBe("200");
  });

  test("can depend on an object's tags", async () => {
    await Promise.all([t.put("open", "", { Tagging: "Public=yes" }), t.put("shut", "", { Tagging: "Public=no" })]);
    await share(
      toAll(allow("s3:GetObject", `${t.bucket}/*`), {
        Condition: { StringEquals: { "s3:ExistingObjectTag/Public": "yes" } },
      }),
    );
    expect(await Promise.all(["open", "shut", "missing"].map((key) => stranger("GET", t.path(key))))).toEqual([
      "200",
      DENIED,
      DENIED,
    ]);
  });

  test("believes no forwarding header from a client that is not a trusted proxy", async () => {
    const headers = { "x-forwarded-for": "10.0.0.1", "x-forwarded-proto": "https" };
    const when = async (Condition) => {
      await share(toAll(allow("s3:ListBucket", t.bucket), { Condition }));
      return stranger("GET", `/${t.bucket}`, { headers });
    };
    expect(await when({ IpAddress: { "aws:SourceIp": "10.0.0.0/8" } })).toBe(DENIED);
    expect(await when({ Bool: { "aws:SecureTransport": true } })).toBe(DENIED);
    expect(await when({ IpAddress: { "aws:SourceIp": "127.0.0.1/32" } })).toBe("200");
  });
});

test("a listing shows metadata and tags only to those who could read them anyway", async () => {
  await t.s3.putBucketVersioning({ Bucket: t.bucket, VersioningConfiguration: { Status: "Enabled" } });
  for (const key of ["both", "both", "head", "none", "open", "tags"]) await t.put(key, key, { Tagging: `name=${key}` });
  const lister = await root.addUser(
    "metadata-lister",
    allow(["s3:ListBucket", "s3:ListBucketVersions"], t.bucket),
    allow("s3:GetObject", `${t.bucket}/both`, `${t.bucket}/head`),
    allow("s3:GetObjectTagging", `${t.bucket}/both`, `${t.bucket}/tags`),
    { ...allow("s3:GetObject", `${t.bucket}/*`), Condition: { StringEquals: { "s3:ExistingObjectTag/name": "open" } } },
  );
  const shown = async (query) => {
    const [page] = Object.values(Bun.XML.parse((await lister.raw.send("GET", `/${t.bucket}?${query}`)).text));
    return (page.Contents ?? page.Version).map((one) => [one.Key, "UserMetadata" in one, "UserTags" in one].join());
  };
  const others = ["head,true,false", "none,false,false", "open,true,false", "tags,false,true"];
  expect(await shown("list-type=2&metadata=true")).toEqual(["both,true,true", ...others]);
  expect(await shown("versions&metadata=true")).toEqual(["both,true,true", "both,false,false", ...others]);
});
