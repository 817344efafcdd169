import { describe, expect, test } from "bun:test";
import { MIB, md5, noise, refusal, useServer } from "./harness.ts";

const t = useServer();

test.each([0, 1, 4096, 300_000, MIB, 3 * MIB + 17])("%d bytes come back as they went in", async (size) => {
  const body = noise(size);
  const ETag = `"${md5(body)}"`;
  expect((await t.put("key", body)).ETag).toBe(ETag);
  const read = await t.get("key");
  expect(read.bytes.equals(body)).toBe(true);
  expect(read).toMatchObject({ ETag, ContentLength: size, AcceptRanges: "bytes" });
  expect(await t.s3.headObject(t.at("key"))).toMatchObject({
    ETag,
    ContentLength: size,
    LastModified: read.LastModified,
  });
  expect((await t.s3.listObjectsV2({ Bucket: t.bucket })).Contents).toMatchObject([{ ETag, Size: size }]);
});

test("replies spell ETag as DuckDB looks for it, and each has its own request id", async () => {
  const replies = [await t.raw.send("PUT", t.path("key"), { body: "x" }), await t.raw.send("HEAD", t.path("key"))];
  for (const { head } of replies) expect(head).toContain(`\r\nETag: "${md5("x")}"\r\n`);
  expect(replies[0].headers["x-amz-request-id"]).toMatch(/^[0-9A-F]{16}$/);
  expect(replies[0].headers["x-amz-request-id"]).not.toBe(replies[1].headers["x-amz-request-id"]);
  expect(replies[1].headers["content-type"]).toBe("binary/octet-stream");
});

describe("keys", () => {
  test("are never paths: all of these are distinct, and listed in UTF-8 byte order", async () => {
    const keys = ["a", "a/b", "b", "/lead", "lead", "x//y", "x/y", "a/../b", "..", "./a", "a\\b", "s".repeat(900)];
    keys.push(
      "a+b c",
      "a b+c",
      "100%",
      "%2F",
      "q?x#y",
      " edges ",
      "<&>\"'",
      "line\r\nbreak",
      "\ufffd",
      "😀",
      "é",
      "e\u0301",
    );
    const path = (key) => t.path(encodeURIComponent(key).replaceAll("%2F", "/"));
    for (const key of keys) expect((await t.raw.send("PUT", path(key), { body: key })).status).toBe(200);
    for (const key of keys) expect((await t.raw.send("GET", path(key))).text).toBe(key);
    expect(await t.keys()).toEqual(keys.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b))));
  });

  test("a plus in a path is a plus", async () => {
    await t.put("a+b");
    expect((await t.raw.send("GET", t.path("a+b"))).text).toBe("a+b");
  });

  test("may have 1,024 bytes of UTF-8, and no more", async () => {
    await t.put("é".repeat(512));
    expect(await refusal(t.put(`${"é".repeat(512)}x`))).toBe("400 KeyTooLongError");
    for (const key of ["%ff", "100%"]) expect((await t.raw.send("GET", t.path(key))).code).toBe("InvalidURI");
  });

  test("dir/ is an ordinary key, and a bare prefix is none", async () => {
    await t.put("dir/", noise(0), { ContentType: "application/x-directory" });
    await t.put("other/file");
    expect((await t.s3.headObject(t.at("dir/"))).ContentType).toBe("application/x-directory");
    for (const key of ["dir", "other", "other/"])
      expect(await refusal(t.s3.headObject(t.at(key)))).toBe("404 NotFound");
    expect(await refusal(t.get("other/"))).toBe("404 NoSuchKey");
  });
});

describe("attributes", () => {
  const described = {
    CacheControl: "max-age=60",
    ContentDisposition: 'attachment; filename="a b.txt"',
    ContentEncoding: "identity",
    ContentLanguage: "de",
    ContentType: "text/x-note",
    WebsiteRedirectLocation: "/elsewhere",
    StorageClass: "REDUCED_REDUNDANCY",
  } as const;

  test("are stored, with metadata names in lower case, and go with an overwrite", async () => {
    const Metadata = { MixedCase: "Two  Spaces", empty: "" };
    await t.put("key", "x", { ...described, Metadata, Expires: new Date(0), ACL: "private", Tagging: "b=2&a=x%20y" });
    const read = await t.get("key");
    expect(read).toMatchObject({ ...described, ExpiresString: "Thu, 01 Jan 1970 00:00:00 GMT", TagCount: 2 });
    expect(read.Metadata).toEqual({ mixedcase: "Two  Spaces", empty: "" });
    expect((await t.raw.send("HEAD", t.path("key"))).head).toContain("\r\nx-amz-meta-mixedcase: ");
    expect((await t.s3.getObjectTagging(t.at("key"))).TagSet).toEqual([
      { Key: "a", Value: "x y" },
      { Key: "b", Value: "2" },
    ]);

    await t.put("key");
    expect(await t.get("key")).toMatchObject({ Metadata: {}, text: "key" });
    expect((await t.s3.headObject(t.at("key"))).CacheControl).toBeUndefined();
    expect((await t.s3.getObjectTagging(t.at("key"))).TagSet).toEqual([]);
  });

  test("keep their UTF-8", async () => {
    const headers = { "x-amz-meta-name": "Größe 大 à", "content-disposition": "inline; filename=é.txt" };
    await t.raw.send("PUT", t.path("key"), { headers, body: "x" });
    expect((await t.raw.send("GET", t.path("key"))).headers).toMatchObject(headers);
  });

  test("give way to response-* parameters, which cannot forge headers", async () => {
    await t.put("key", "x", described);
    const overrides = {
      CacheControl: "no-store",
      ContentDisposition: "inline",
      ContentEncoding: "x",
      ContentLanguage: "fr",
      ContentType: "a/b",
    };
    const input = Object.fromEntries(Object.entries(overrides).map(([name, value]) => [`Response${name}`, value]));
    expect(await t.get("key", input)).toMatchObject(overrides);
    expect(await t.s3.headObject({ ...t.at("key"), ...input })).toMatchObject(overrides);
    const unicode = await t.raw.send("GET", t.path(`key?response-content-disposition=${encodeURIComponent("大.txt")}`));
    expect(unicode.headers["content-disposition"]).toBe("大.txt");
    expect(await refusal(t.get("key", { ResponseContentType: "a\r\nSet-Cookie: b" }))).toBe("400 InvalidArgument");
  });

  test("metadata may fill 2 KiB", async () => {
    await t.put("key", "x", { Metadata: { k: "v".repeat(2047) } });
    expect((await t.get("key")).Metadata.k).toHaveLength(2047);
  });

  test.each([
    ["MetadataTooLarge", { Metadata: { k: "v".repeat(2048) } }],
    ["RequestHeaderSectionTooLarge", { CacheControl: "v".repeat(9000) }],
    ["InvalidStorageClass", { StorageClass: "GLACIER" }],
    ["InvalidTag", { Tagging: "a=1&a=2" }],
    ["InvalidTag", { Tagging: `${"k".repeat(129)}=1` }],
    ["InvalidTag", { Tagging: `k=${"v".repeat(257)}` }],
    ["InvalidTag", { Tagging: [..."abcdefghijk"].join("=1&") }],
  ])("past a limit are %s", async (code, input) => {
    expect(await refusal(t.put("key", "x", input))).toBe(`400 ${code}`);
    expect(await t.keys()).toEqual([]);
  });

  test("GetObjectAttributes gives those asked for", async () => {
    const { ChecksumSHA1 } = await t.put("key", "hello", { ChecksumAlgorithm: "SHA1" });
    const ask = (...ObjectAttributes) => t.s3.getObjectAttributes({ ...t.at("key"), ObjectAttributes });
    expect(await ask("ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize")).toEqual({
      $metadata: expect.anything(),
      LastModified: expect.any(Date),
      ETag: md5("hello"),
      Checksum: { ChecksumSHA1, ChecksumType: "FULL_OBJECT" },
      StorageClass: "STANDARD",
      ObjectSize: 5,
    });
    expect((await ask("ObjectSize")).ETag).toBeUndefined();
    expect(await refusal(ask("Colour"))).toBe("400 InvalidArgument");
  });
});

describe("ranges", () => {
  test.each([100, 3 * MIB])("select bytes of an object of %d", async (size) => {
    const body = noise(size);
    await t.put("key", body);
    const third = Math.floor(size / 3);
    for (const [range, first, last] of [
      ["0-0", 0, 0],
      [`${third - 1}-${2 * third}`, third - 1, 2 * third],
      [`${third}-`, third, size - 1],
      ["-7", size - 7, size - 1],
      [`-${size + 1}`, 0, size - 1],
      ["5-99999999999999999999", 5, size - 1],
    ]) {
      const read = await t.get("key", { Range: `bytes=${range}` });
      expect(read).toMatchObject({ status: 206, ContentRange: `bytes ${first}-${last}/${size}` });
      expect(read.bytes.equals(body.subarray(first, last + 1))).toBe(true);
    }
    expect((await t.s3.headObject({ ...t.at("key"), Range: "bytes=1-3" })).ContentLength).toBe(3);
  });

  test("past the end are 416, and malformed ones are ignored", async () => {
    await t.put("key", "hello");
    await t.put("empty", noise(0));
    const get = (key, range) => t.raw.send("GET", t.path(key), { headers: { range } });
    expect(await get("key", "bytes=5-")).toMatchObject({
      status: 416,
      code: "InvalidRange",
      headers: { "content-range": "bytes */5" },
    });
    expect((await get("empty", "bytes=0-")).status).toBe(416);
    for (const range of ["bytes=3-1", "bytes=0-1,3-4", "lines=1-2"]) {
      expect(await get("key", range)).toMatchObject({ status: 200, text: "hello" });
    }
  });

  test("an object that was put whole is its own part 1", async () => {
    await t.put("key", "hello");
    expect(await t.get("key", { PartNumber: 1 })).toMatchObject({ status: 206, text: "hello" });
    expect(await refusal(t.get("key", { PartNumber: 2 }))).toBe("416 InvalidPartNumber");
    expect(await refusal(t.get("key", { PartNumber: 1, Range: "bytes=0-1" }))).toBe("400 InvalidRequest");
  });
});

describe("conditions", () => {
  const ETAG = `"${md5("hello")}"`;
  const PAST = new Date(0).toUTCString();

  test("on reads follow RFC 9110", async () => {
    await t.put("key", "hello", { CacheControl: "max-age=1" });
    const now = (await t.raw.send("HEAD", t.path("key"))).headers["last-modified"];
    for (const [headers, status] of [
      [{ "if-match": `"other", ${ETAG}` }, 200],
      [{ "if-match": "*" }, 200],
      [{ "if-match": '"other"' }, 412],
      [{ "if-none-match": `W/${ETAG}` }, 304],
      [{ "if-none-match": '"other"', "if-modified-since": now }, 200],
      [{ "if-modified-since": now }, 304],
      [{ "if-modified-since": PAST }, 200],
      [{ "if-modified-since": "whenever" }, 200],
      [{ "if-unmodified-since": now }, 200],
      [{ "if-unmodified-since": PAST }, 412],
      [{ "if-unmodified-since": PAST, "if-match": ETAG }, 200],
      [{ "if-none-match": ETAG, range: "bytes=99-" }, 304],
      [{ "if-range": ETAG, range: "bytes=1-" }, 206],
      [{ "if-range": '"other"', range: "bytes=1-" }, 200],
    ]) {
      for (const method of ["GET", "HEAD"]) {
        expect([method, headers, (await t.raw.send(method, t.path("key"), { headers })).status]).toEqual([
          method,
          headers,
          status,
        ]);
      }
    }
    const cached = await t.raw.send("GET", t.path("key"), { headers: { "if-none-match": ETAG } });
    expect(cached.headers).toMatchObject({ etag: ETAG, "last-modified": now, "cache-control": "max-age=1" });
  });

  test("on writes and deletes keep the old value when they fail", async () => {
    expect(await refusal(t.put("key", "x", { IfMatch: ETAG }))).toBe("404 NoSuchKey");
    await t.put("key", "hello", { IfNoneMatch: "*" });
    expect(await refusal(t.put("key", "x", { IfNoneMatch: "*" }))).toBe("412 PreconditionFailed");
    expect(await refusal(t.put("key", "x", { IfMatch: '"other"' }))).toBe("412 PreconditionFailed");
    expect(await refusal(t.s3.deleteObject({ ...t.at("key"), IfMatch: '"other"' }))).toBe("412 PreconditionFailed");
    expect((await t.get("key")).text).toBe("hello");
    const { ETag } = await t.put("key", "next", { IfMatch: ETAG });
    await t.s3.deleteObject({ ...t.at("key"), IfMatch: ETag });
    expect(await t.keys()).toEqual([]);
  });

  test.each([10, MIB])("have one winner when writers of %d bytes race", async (size) => {
    let condition = { IfNoneMatch: "*" };
    for (const round of ["create", "replace"]) {
      const bodies = Array.from({ length: 8 }, (_, writer) => noise(size, round + writer));
      const outcomes = await Promise.all(bodies.map((body) => refusal(t.put("lock", body, condition))));
      expect(outcomes.toSorted()).toEqual([...Array(7).fill("412 PreconditionFailed"), "accepted"]);
      const { bytes, ETag } = await t.get("lock");
      expect(bytes.equals(bodies[outcomes.indexOf("accepted")])).toBe(true);
      condition = { IfMatch: ETag };
    }
  });
});

test("the null version is the only one", async () => {
  await t.put("key");
  expect((await t.get("key", { VersionId: "null" })).text).toBe("key");
  expect(await refusal(t.s3.deleteObject({ ...t.at("key"), VersionId: "v2" }))).toBe("400 InvalidArgument");
  expect(await t.keys()).toEqual(["key"]);
  await t.s3.deleteObject({ ...t.at("key"), VersionId: "null" });
  expect(await t.keys()).toEqual([]);
  expect((await t.s3.deleteObject(t.at("key"))).$metadata.httpStatusCode).toBe(204);
});
