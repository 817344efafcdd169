import { describe, expect, test } from "bun:test";
import { createHmac } from "node:crypto";
import { Readable } from "node:stream";
import { GetObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { uriEncodePath } from "../../../src/iam/uri-encode.ts";
import { until } from "../../support/until.ts";
import { Person } from "../iam/people.ts";
import { MIB, md5, noise, refusal } from "../s3/harness.ts";
import { at, BUCKET, HOUR, path, useEdge } from "./support.ts";

const t = useEdge({
  env: {
    BUNKER_CACHE_EXCLUDE: "*.tmp;edge/logs/2?/*",
    BUNKER_DOMAIN: "edge.test",
    BUNKER_TRUSTED_PROXIES: "127.0.0.1",
  },
});
const putFar = (key, Body, input = HOUR) => t.far.s3.putObject({ ...at(key), Body, ...input });
const putNear = (key, Body, input = HOUR) => t.near.s3.putObject({ ...at(key), Body, ...input });

describe("reading", () => {
  test.each([0, 1, 65_536, 65_537, MIB, 3 * MIB + 5])(
    "%d bytes are fetched once, and then served as the upstream does",
    async (size) => {
      const key = `size-${size}`;
      const body = noise(size);
      await putFar(key, body, { ...HOUR, ContentType: "image/png", Metadata: { a: "b" }, Tagging: "x=y" });
      const [miss, hit] = [await t.get(key), await t.get(key)];
      expect([miss.how, hit.how]).toEqual(["200 MISS fetched", "200 HIT fresh"]);
      expect([md5(miss.bytes), md5(hit.bytes)]).toEqual([md5(body), md5(body)]);
      expect(t.tap.take(path(key))).toEqual(["GET"]);
      const {
        date: _,
        "x-amz-request-id": __,
        "x-amz-id-2": ___,
        ...theirs
      } = (await t.far.raw.send("GET", path(key))).headers;
      expect(hit.headers).toMatchObject(theirs);
    },
  );

  test("hits, misses and bytes are counted", async () => {
    const names = [
      "minio_cache_hits_total",
      "minio_cache_missed_total",
      "minio_cache_sent_bytes",
      "bunker_cache_fetched_bytes",
    ];
    const read = () => Promise.all(names.map((name) => t.metric(name)));
    await putFar("counted", noise(100_000));
    const before = await read();
    for (let count = 0; count < 3; count++) await t.get("counted");
    expect((await read()).map((value, index) => value - before[index])).toEqual([2, 1, 200_000, 100_000]);
    expect((await fetch(`${t.edge.endpoint}/minio/v2/metrics/node`)).status).toBe(403);
  });

  test("without a lifetime, each read is revalidated by ETag", async () => {
    await putFar("plain", "one", {});
    await t.get("plain");
    expect(await t.get("plain")).toMatchObject({ how: "200 HIT revalidated", text: "one" });
    expect(t.tap.take(path("plain"))).toEqual(["GET", "HEAD"]);
    await putFar("plain", "one", { Metadata: { same: "bytes" } });
    expect(await t.get("plain")).toMatchObject({ how: "200 HIT revalidated", headers: { "x-amz-meta-same": "bytes" } });
    await putFar("plain", "two", {});
    expect(await t.get("plain")).toMatchObject({ how: "200 MISS fetched", text: "two" });
    await t.far.s3.deleteObject(at("plain"));
    expect(await t.get("plain")).toMatchObject({ status: 404, code: "NoSuchKey" });
  });

  test.each([
    [{ CacheControl: "no-cache, max-age=3600" }, "200 HIT revalidated"],
    [{ CacheControl: "max-age=3600, s-maxage=0" }, "200 HIT revalidated"],
    [{ Expires: new Date(Date.now() + 3_600_000) }, "200 HIT fresh"],
    [{ CacheControl: "no-store" }, "200 MISS bypassed"],
    [{ CacheControl: "Private, max-age=3600" }, "200 MISS bypassed"],
  ])("the second read of an object with %j is %s", async (input, how) => {
    const key = crypto.randomUUID();
    await putFar(key, "text", input);
    await t.get(key);
    expect(await t.get(key)).toMatchObject({ how, text: "text" });
    expect((await t.get(key, { range: "bytes=1-2" })).text).toBe("ex");
  });

  test.each(["replaced", "created"])("a read does not share an answer from before its object was %s", async (key) => {
    if (key === "replaced") await putNear(key, "old", {});
    const held = t.tap.hold(`${key === "replaced" ? "HEAD" : "GET"} ${path(key)}`);
    const earlier = t.get(key);
    await held.reached;
    await putFar(key, "new", {});
    const later = t.get(key);
    // Time to find the question under way. Coming too late for that cannot fail the test.
    await Bun.sleep(100);
    held.release();
    await earlier;
    expect((await later).text).toBe("new");
  });

  test("a client can insist on the upstream's word", async () => {
    await putNear("insist", "old");
    await putFar("insist", "new");
    expect((await t.get("insist")).text).toBe("old");
    expect(await t.get("insist", { "cache-control": "no-store" })).toMatchObject({
      how: "200 MISS bypassed",
      text: "new",
    });
    expect((await t.get("insist", { "cache-control": "no-cache" })).text).toBe("new");
  });

  test.each([
    ["a/b.tmp", "200 MISS bypassed"],
    ["logs/26/x", "200 MISS bypassed"],
    ["logs/2026/x", "200 HIT fresh"],
  ])("with exclusions, %s is %s", async (key, how) => {
    await putNear(key, key);
    expect(await t.get(key)).toMatchObject({ how, text: key });
  });

  test("a range fetches only the segments that it lacks", async () => {
    const body = noise(4 * MIB + 10);
    await putFar("ranges", body);
    const read = async (range, start, end) => {
      const { bytes, how, headers } = await t.get("ranges", {
        range: `bytes=${range}`,
        "x-amz-checksum-mode": "ENABLED",
      });
      expect([md5(bytes), headers["content-range"]]).toEqual([
        md5(body.subarray(start, end)),
        `bytes ${start}-${end - 1}/${body.length}`,
      ]);
      expect(headers["x-amz-checksum-crc32"]).toBeUndefined();
      return [how, ...t.tap.take(path("ranges"))];
    };
    expect(await read(`${MIB + 5}-${MIB + 9}`, MIB + 5, MIB + 10)).toEqual([
      "206 MISS fetched",
      "HEAD",
      `GET bytes=${MIB}-${2 * MIB - 1}`,
    ]);
    expect(await read(`${MIB + 60_000}-${MIB + 700_000}`, MIB + 60_000, MIB + 700_001)).toEqual(["206 HIT fresh"]);
    expect(await read("-3", 4 * MIB + 7, 4 * MIB + 10)).toEqual([
      "206 MISS fetched",
      `GET bytes=${4 * MIB}-${4 * MIB + 9}`,
    ]);
    expect(await read("7-", 7, 4 * MIB + 10)).toEqual([
      "206 MISS fetched",
      `GET bytes=0-${MIB - 1}`,
      `GET bytes=${2 * MIB}-${4 * MIB - 1}`,
    ]);
    expect(await t.get("ranges", { range: `bytes=${5 * MIB}-` })).toMatchObject({ status: 416, code: "InvalidRange" });
  });

  test("the cached part of an old object is never joined to the rest of a new one", async () => {
    await putFar("mixed", noise(2 * MIB, "old"));
    await t.get("mixed", { range: "bytes=0-0" });
    await putFar("mixed", noise(2 * MIB, "new"));
    expect(md5((await t.get("mixed")).bytes)).toBe(md5(noise(2 * MIB, "new")));
  });

  test("conditions and overrides apply to a cached copy", async () => {
    const { ETag } = await putNear("conditions", "text");
    expect(await t.how("conditions", { "if-none-match": ETag })).toBe("304 HIT fresh");
    expect((await t.get("conditions", { "if-match": '"other"' })).code).toBe("PreconditionFailed");
    expect(await t.how("conditions", { range: "bytes=0-1", "if-range": '"other"' })).toBe("200 HIT fresh");
    expect((await t.get("conditions?response-content-type=a%2Fb")).headers["content-type"]).toBe("a/b");
    expect(await t.get("conditions", {}, "HEAD")).toMatchObject({
      how: "200 HIT fresh",
      headers: { "content-length": "4" },
    });
  });

  test("concurrent misses share one fetch, and a client that does not read holds up nobody", async () => {
    const body = noise(24 * MIB);
    await putFar("shared", body);
    const held = t.tap.hold(`GET ${path("shared")}`, 1.5 * MIB);
    using stalled = await t.near.raw.begin("GET", path("shared"));
    stalled.socket.pause();
    await held.reached;
    const replies = await Promise.all([1, 2, 3].map(() => t.near.s3.getObject(at("shared"))));
    held.release();
    for (const { Body } of replies) expect(md5(await Body.transformToByteArray())).toBe(md5(body));
    expect(t.tap.take(path("shared"))).toEqual(["GET"]);
  });

  test("concurrent misses of an object without a lifetime share its bytes too", async () => {
    const body = noise(3 * MIB, "brief");
    await putFar("brief", body, {});
    const replies = await Promise.all([1, 2, 3, 4].map(() => t.get("brief")));
    for (const { bytes } of replies) expect(md5(bytes)).toBe(md5(body));
    expect(t.tap.take(path("brief")).filter((request) => request !== "HEAD")).toEqual(["GET"]);
  });

  test("a fetch that breaks off goes on from where it was", async () => {
    const body = noise(3 * MIB, "cut");
    await putFar("cut", body);
    const held = t.tap.hold(`GET ${path("cut")}`, 1.5 * MIB);
    const { Body } = await t.near.s3.getObject(at("cut"));
    held.cut();
    expect(md5(await Body.transformToByteArray())).toBe(md5(body));
    expect(t.tap.take(path("cut"))).toEqual(["GET", `GET bytes=${MIB}-${3 * MIB - 1}`]);
    await until(async () => expect(await t.metric("bunker_cache_upstream_online")).toBe(1));
  });
});

describe("writing", () => {
  test.each([0, 1000, 2 * MIB + 1])("a PUT of %d bytes goes through, and is a hit afterwards", async (size) => {
    const [key, body] = [`through-${size}`, noise(size)];
    const stream = Readable.from([body.subarray(0, 10), body.subarray(10)]);
    const input = { ...HOUR, ContentLength: size, ContentEncoding: "gzip", ChecksumAlgorithm: "SHA256" };
    const { ChecksumSHA256 } = await putNear(key, size > 0 ? body : "", input);
    if (size > 0)
      expect((await putNear(key, size > MIB ? Readable.from([body]) : stream, input)).ChecksumSHA256).toBe(
        ChecksumSHA256,
      );
    const stored = await t.far.s3.headObject({ ...at(key), ChecksumMode: "ENABLED" });
    expect(stored).toMatchObject({ ETag: `"${md5(body)}"`, ContentEncoding: "gzip", ChecksumSHA256 });
    const { how, bytes, headers } = await t.get(key, { "x-amz-checksum-mode": "ENABLED" });
    expect([how, md5(bytes), headers["x-amz-checksum-sha256"]]).toEqual(["200 HIT fresh", md5(body), ChecksumSHA256]);
  });

  test.each(["a/../b", "/lead//x/", "back\\slash", "é 😀+%?#&", "\ufeffbom", ".."])(
    "the key %j stays as it is",
    async (key) => {
      const headers = { "x-amz-meta-name": "é  😀", "content-disposition": 'inline; filename="é"' };
      for (const body of [noise(10), noise(200_000)]) {
        const encoded = uriEncodePath(key);
        expect((await t.near.raw.send("PUT", path(encoded), { body, headers })).status).toBe(200);
        for (const reply of [await t.far.raw.send("GET", path(encoded)), await t.get(encoded)]) {
          expect(md5(reply.bytes)).toBe(md5(body));
          expect(reply.headers).toMatchObject(headers);
        }
      }
    },
  );

  test.each([100, 300_000])("a body of %d bytes that fails a check is stored nowhere", async (size) => {
    const [key, body] = [`checked-${size}`, noise(size)];
    const { raw } = t.near;
    expect((await raw.putChunked(path(key), [body], { signed: true })).status).toBe(200);
    const other = noise(size, "other");
    const damage = (framed) =>
      Buffer.from(framed.toString("latin1").replace(/\r\n0;chunk-signature=./, "\r\n0;chunk-signature=z"), "latin1");
    const replies = [
      await raw.putChunked(path(key), [other], { signed: true, damage }),
      await raw.putChunked(path(key), [other], { trailers: { "x-amz-checksum-crc32": "AAAAAA==" } }),
      await raw.send("PUT", path(key), { body: other, headers: { "content-md5": md5(body, "base64") } }),
      await raw.send("PUT", path(key), { body: other, headers: { "x-amz-content-sha256": "0".repeat(64) } }),
      await raw.send("PUT", path(key), { body: other, headers: { "if-none-match": "*" } }),
    ];
    expect(replies.map(({ code }) => code)).toEqual([
      "SignatureDoesNotMatch",
      "BadDigest",
      "BadDigest",
      "XAmzContentSHA256Mismatch",
      "PreconditionFailed",
    ]);
    expect(md5((await t.far.raw.send("GET", path(key))).bytes)).toBe(md5(body));
    expect(md5((await t.get(key)).bytes)).toBe(md5(body));
  });

  test("a body of unknown length goes through", async () => {
    const headers = {
      "content-length": undefined,
      "transfer-encoding": "chunked",
      "x-amz-decoded-content-length": undefined,
    };
    const trailers = { "x-amz-checksum-crc32": "y/Q5Jg==" };
    expect((await t.near.raw.putChunked(path("unknown"), ["1234", "56789"], { headers, trailers })).status).toBe(200);
    expect((await t.get("unknown")).text).toBe("123456789");
  });

  test("copies, multipart uploads, tags and deletes all reach a fresh copy", async () => {
    const { s3 } = t.near;
    await putNear("changing", "first");
    await putNear("source", "copied");
    await s3.copyObject({ ...at("changing"), CopySource: `${BUCKET}/source` });
    expect((await t.get("changing")).text).toBe("copied");

    const Body = noise(6 * MIB);
    await new Upload({ client: s3, params: { ...at("changing"), ...HOUR, Body } }).done();
    expect(md5((await t.get("changing")).bytes)).toBe(md5(Body));
    expect((await s3.headObject({ ...at("changing"), PartNumber: 2 })).ContentLength).toBe(MIB);

    await s3.putObjectTagging({ ...at("changing"), Tagging: { TagSet: [{ Key: "a", Value: "b" }] } });
    expect(await t.get("changing", {}, "HEAD")).toMatchObject({
      how: "200 HIT revalidated",
      headers: { "x-amz-tagging-count": "1" },
    });
    expect((await s3.getObjectTagging(at("changing"))).TagSet).toEqual([{ Key: "a", Value: "b" }]);

    await s3.deleteObject(at("changing"));
    await s3.deleteObjects({ Bucket: BUCKET, Delete: { Objects: [{ Key: "source" }] } });
    expect([await t.how("changing"), await t.how("source")]).toEqual(["404", "404"]);
  });

  test("a completion may state the checksum of its parts", async () => {
    const { s3 } = t.near;
    const input = { ...at("composite"), ChecksumAlgorithm: "SHA256" };
    const { UploadId } = await s3.createMultipartUpload(input);
    const { ETag, ChecksumSHA256 } = await s3.uploadPart({ ...input, UploadId, PartNumber: 1, Body: "text" });
    const composite = `${Bun.SHA256.hash(Buffer.from(ChecksumSHA256, "base64"), "base64")}-1`;
    const MultipartUpload = { Parts: [{ PartNumber: 1, ETag, ChecksumSHA256 }] };
    const complete = (ChecksumSHA256) =>
      s3.completeMultipartUpload({ ...at("composite"), UploadId, MultipartUpload, ChecksumSHA256 });
    expect(await refusal(complete(`${ChecksumSHA256}-1`))).toBe("400 BadDigest");
    expect((await complete(composite)).ChecksumSHA256).toBe(composite);
  });

  test("versions are cached apart, and go with their bucket", async () => {
    const { s3, raw } = t.near;
    const object = { Bucket: "versions", Key: "key" };
    await s3.createBucket({ Bucket: "versions" });
    await s3.putBucketVersioning({ Bucket: "versions", VersioningConfiguration: { Status: "Enabled" } });
    const first = await s3.putObject({ ...object, ...HOUR, Body: "one" });
    const second = await s3.putObject({ ...object, ...HOUR, Body: "two" });
    const old = () => raw.send("GET", `/versions/key?versionId=${first.VersionId}`);
    await old();
    expect(await old()).toMatchObject({ text: "one", headers: { "x-cache": "HIT" } });
    expect((await raw.send("GET", "/versions/key")).text).toBe("two");
    await s3.deleteObject({ ...object, VersionId: second.VersionId });
    expect((await raw.send("GET", "/versions/key")).text).toBe("one");
    expect((await s3.listObjectVersions({ Bucket: "versions" })).Versions).toHaveLength(1);
    await raw.send("DELETE", "/versions", { headers: { "x-minio-force-delete": "true" } });
    expect((await raw.send("GET", "/versions/key")).code).toBe("NoSuchBucket");
  });

  test.each([
    ["PUT", "before its head", 0],
    ["PUT", "in its body", 1.5 * MIB],
    ["DELETE", "before its head", 0],
    ["DELETE", "in its body", 1.5 * MIB],
  ])("a %s that overtakes a fetch %s leaves nothing old", async (method, _, afterBytes) => {
    const [key, old] = [crypto.randomUUID(), noise(2 * MIB)];
    await putFar(key, old);
    const held = t.tap.hold(`GET ${path(key)}`, afterBytes);
    const overtaken = t.get(key);
    await held.reached;
    await (method === "PUT" ? putNear(key, "new") : t.near.s3.deleteObject(at(key)));
    const expected = method === "PUT" ? { text: "new" } : { code: "NoSuchKey" };
    expect(await t.get(key)).toMatchObject(expected);
    held.release();
    expect(md5((await overtaken).bytes)).toBe(md5(old));
    expect(await t.get(key)).toMatchObject(expected);
  });

  test("after a write whose reply is lost, the old copy is not fresh", async () => {
    await putNear("lost-reply", "old");
    t.tap.hold(`PUT ${path("lost-reply")}`).cut();
    await expect(putNear("lost-reply", "new")).rejects.toThrow("may or may not have taken effect");
    await until(async () => expect(await t.metric("bunker_cache_upstream_online")).toBe(1));
    expect((await t.get("lost-reply")).text).toBe("new");
  });
});

describe("access", () => {
  test("only the edge's own key gets a cached object, public or not", async () => {
    await putNear("secret", "text");
    const policy = {
      Version: "2012-10-17",
      Statement: [{ Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource: "arn:aws:s3:::edge/secret" }],
    };
    await t.near.s3.putBucketPolicy({ Bucket: BUCKET, Policy: JSON.stringify(policy) });
    expect(await t.near.tries("GET", path("secret"), { anonymous: true })).toBe("403 AccessDenied");
    expect(await t.far.on(t.edge).tries("GET", path("secret"))).toBe("403 InvalidAccessKeyId");
    expect(await new Person(t.edge, { accessKey: "edge-key", secretKey: "wrong" }).tries("GET", path("secret"))).toBe(
      "403 SignatureDoesNotMatch",
    );
    await t.near.s3.deleteBucketPolicy({ Bucket: BUCKET });
  });

  test("what the edge's key may write but not read is not served", async () => {
    const deny = { Effect: "Deny", Principal: "*", Action: "s3:GetObject", Resource: "arn:aws:s3:::edge/inbox/*" };
    await putNear("inbox/earlier", "text");
    await t.near.s3.putBucketPolicy({
      Bucket: BUCKET,
      Policy: JSON.stringify({ Version: "2012-10-17", Statement: [deny] }),
    });
    await putNear("inbox/letter", "text");
    expect([(await t.get("inbox/letter")).code, (await t.get("inbox/earlier")).code]).toEqual([
      "AccessDenied",
      "AccessDenied",
    ]);
  });

  test("presigned URLs work, and their signature stays at the edge", async () => {
    const client = t.edge.s3({ requestChecksumCalculation: "WHEN_REQUIRED" });
    const upload = await getSignedUrl(client, new PutObjectCommand({ ...at("signed"), Metadata: { by: "link" } }));
    expect((await fetch(upload, { method: "PUT", body: "text" })).status).toBe(200);
    const reply = await fetch(await getSignedUrl(client, new GetObjectCommand(at("signed"))));
    expect([await reply.text(), reply.headers.get("x-amz-meta-by"), reply.headers.get("x-cache")]).toEqual([
      "text",
      "link",
      "HIT",
    ]);
    expect(t.tap.requests.join()).not.toMatch(/x-amz-/i);
  });

  test("what is added to a SigV2 link does not go on under the upstream's key", async () => {
    await putNear("link.tmp", "text");
    const expires = Math.floor(Date.now() / 1000) + 600;
    const signed = `GET\n\n\n${expires}\n${path("link.tmp")}?versionId=null`;
    const signature = encodeURIComponent(createHmac("sha1", "edge-secret").update(signed).digest("base64"));
    const query = `versionId=null&AWSAccessKeyId=edge-key&Expires=${expires}&Signature=${signature}`;
    t.tap.take(path("link.tmp"));
    const reply = await fetch(`${t.edge.endpoint}${path("link.tmp")}?${query}&versionId=other&extension=1`);
    expect([await reply.text(), t.tap.take(path("link.tmp"))]).toEqual(["text", ["GET?versionId=null"]]);
  });

  test("a customer's key does not go to an upstream without TLS", async () => {
    const headers = { "x-forwarded-proto": "https", "x-amz-server-side-encryption-customer-key": "key" };
    expect((await t.get("sealed", headers)).text).toContain("upstream is not reached over TLS");
    expect(t.tap.take(path("sealed"))).toEqual([]);
  });

  test("a bucket may be named in the host", async () => {
    await putNear("hosted", "text");
    const reply = await t.near.raw.send("GET", "/hosted", { headers: { host: `${BUCKET}.edge.test` } });
    expect(reply).toMatchObject({ text: "text", headers: { "x-cache": "HIT" } });
  });

  test("what an edge cannot do is refused", async () => {
    expect(
      await refusal(t.near.sts.assumeRole({ RoleArn: "arn:aws:iam::1:role/any", RoleSessionName: "any" })),
    ).toStartWith("501");
    expect(await t.near.tries("POST", `/${BUCKET}`, { body: "" })).toBe("501 NotImplemented");
    expect(await t.near.tries("GET", `${path("secret")}?torrent`)).toBe("501 NotImplemented");
    const inside = { headers: { "x-minio-extract": "true" } };
    expect(await t.near.tries("GET", path("a.zip/inner"), inside)).toBe("501 NotImplemented");
    const headers = { "x-amz-server-side-encryption-customer-key": "key" };
    expect((await t.get("secret", headers)).text).toContain("secure connection");
  });
});
