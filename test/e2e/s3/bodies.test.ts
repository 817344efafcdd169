import { describe, expect, test } from "bun:test";
import { Readable } from "node:stream";
import { sha256 } from "../../iam/sign.ts";
import { untilTrue } from "../../support/until.ts";
import { CHECK_TEXT, CHECKSUMS, MIB, md5, noise, useServer } from "./harness.ts";

const t = useServer();
const CHECKSUM_MODE = { "x-amz-checksum-mode": "ENABLED" };
const TRAILER = { "x-amz-checksum-crc32": CHECKSUMS.CRC32 };
const HTTP_CHUNKED = { "content-length": undefined, "transfer-encoding": "chunked" };

describe.each(Object.entries(CHECKSUMS))("%s", (algorithm, value) => {
  const name = `x-amz-checksum-${algorithm.toLowerCase()}`;
  const chunked = (options) => (checksum, body) =>
    t.raw.putChunked(t.path("key"), [body.slice(0, 4), body.slice(4)], { trailers: checksum, ...options });

  test.each([
    ["a header", (headers, body) => t.raw.send("PUT", t.path("key"), { headers, body })],
    ["an unsigned trailer", chunked({})],
    ["an unsigned trailer with no Content-Length", chunked({ headers: HTTP_CHUNKED })],
    ["a signed trailer", chunked({ signed: true })],
  ])("in %s is verified, stored and echoed", async (_place, put) => {
    const stored = { [name]: value, "x-amz-checksum-type": "FULL_OBJECT" };
    expect(await put({ [name]: value }, CHECK_TEXT)).toMatchObject({ status: 200, headers: stored });
    expect(await put({ [name]: value }, "different")).toMatchObject({ status: 400, code: "BadDigest" });
    expect(await put({ [name]: "AAA" }, "different")).toMatchObject({ status: 400, code: "InvalidRequest" });
    const read = await t.raw.send("GET", t.path("key"), { headers: CHECKSUM_MODE });
    expect(read).toMatchObject({ text: CHECK_TEXT, headers: stored });
  });
});

test("a checksum is sent only when asked for, and never with a range", async () => {
  await t.put("key", CHECK_TEXT);
  const checksum = async (headers) =>
    (await t.raw.send("GET", t.path("key"), { headers })).headers["x-amz-checksum-crc32"];
  expect(await checksum(CHECKSUM_MODE)).toBe(CHECKSUMS.CRC32);
  expect(await checksum({})).toBeUndefined();
  expect(await checksum({ ...CHECKSUM_MODE, range: "bytes=0-3" })).toBeUndefined();
});

test("the SDK streams a body with its default trailer", async () => {
  const pieces = ["a", "b", "c"].map((seed) => noise(MIB + 1, seed));
  const { ChecksumCRC32 } = await t.put("key", Readable.from(pieces), { ContentLength: 3 * (MIB + 1) });
  const read = await t.get("key", { ChecksumMode: "ENABLED" });
  expect(read.bytes.equals(Buffer.concat(pieces))).toBe(true);
  expect(read.ChecksumCRC32).toBe(ChecksumCRC32 ?? "missing");
});

test.each([
  ["signed chunks", { signed: true }],
  ["chunks of undeclared length", { headers: { ...HTTP_CHUNKED, "x-amz-decoded-content-length": undefined } }],
])("%s may be of any size", async (_name, options) => {
  for (const chunks of [[], [noise(1)], [noise(1), noise(2 * MIB + 3), noise(65_536)]]) {
    expect((await t.raw.putChunked(t.path("key"), chunks, options)).status).toBe(200);
    expect((await t.get("key")).bytes.equals(Buffer.concat(chunks))).toBe(true);
  }
});

test.each([
  ["gzip,aws-chunked", "gzip"],
  ["aws-chunked, gzip, br", "gzip, br"],
  ["aws-chunked", undefined],
])("Content-Encoding %j is stored as %p", async (sent, stored) => {
  await t.raw.putChunked(t.path("key"), [CHECK_TEXT], { trailers: TRAILER, headers: { "content-encoding": sent } });
  expect((await t.raw.send("HEAD", t.path("key"))).headers["content-encoding"]).toBe(stored);
});

describe.each([9, 2 * MIB])("a bad body of %d bytes leaves the old value", (size) => {
  const body = noise(size);
  const plain = (headers) => () => t.raw.send("PUT", t.path("key"), { body, headers });
  const chunked = (options) => () => t.raw.putChunked(t.path("key"), [body], options);
  const flipData = (framed) => framed.fill(~body.at(-1) & 0xff, framed.indexOf("\r\n0;") - 1, framed.indexOf("\r\n0;"));

  test.each([
    ["BadDigest", plain({ "content-md5": md5("other", "base64") })],
    ["InvalidDigest", plain({ "content-md5": "nonsense" })],
    ["XAmzContentSHA256Mismatch", plain({ "x-amz-content-sha256": sha256("other") })],
    ["InvalidRequest", plain({ ...TRAILER, "x-amz-checksum-sha1": CHECKSUMS.SHA1 })],
    ["InvalidRequest", plain({ "x-amz-sdk-checksum-algorithm": "CRC32" })],
    ["InvalidRequest", plain({ "x-amz-trailer": "x-amz-checksum-crc32" })],
    ["BadDigest", chunked({ trailers: TRAILER })],
    ["MalformedTrailerError", chunked({ headers: { "x-amz-trailer": "x-amz-checksum-crc32" } })],
    ["MalformedTrailerError", chunked({ trailers: TRAILER, headers: { "x-amz-trailer": undefined } })],
    ["IncompleteBody", chunked({ headers: { "x-amz-decoded-content-length": size + 1 } })],
    ["IncompleteBody", chunked({ headers: { "x-amz-decoded-content-length": size - 1 } })],
    ["IncompleteBody", chunked({ headers: HTTP_CHUNKED, damage: (framed) => framed.subarray(0, -5) })],
    ["SignatureDoesNotMatch", chunked({ signed: true, damage: flipData })],
  ])("%s (%#)", async (code, put) => {
    await t.put("key", "old");
    expect((await put()).code).toBe(code);
    expect((await t.get("key")).text).toBe("old");
  });

  test("when its sender leaves", async () => {
    await t.put("key", "old");
    const wire = await t.raw.begin("PUT", t.path("key"), { body, headers: { expect: "100-continue" } });
    await wire.reply();
    wire.socket.end(body.subarray(0, -1));
    await untilTrue(() => wire.closed);
    expect((await t.get("key")).text).toBe("old");
  });
});

test("right digests are accepted", async () => {
  const body = noise(MIB + 1);
  const headers = { "content-md5": md5(body, "base64"), "x-amz-content-sha256": sha256(body) };
  expect((await t.raw.send("PUT", t.path("key"), { body, headers })).status).toBe(200);
});

test("a PUT must say where its body ends", async () => {
  expect(await t.raw.send("PUT", t.path("key"))).toMatchObject({ status: 411, code: "MissingContentLength" });
});

describe("Expect: 100-continue", () => {
  const expecting = { expect: "100-continue", "content-length": 2 * MIB };

  test.each([
    ["NoSuchBucket", () => "/missing/key", {}],
    ["NoSuchUpload", () => t.path("key?partNumber=1&uploadId=missing"), {}],
    ["PreconditionFailed", () => t.path("key"), { "if-none-match": "*" }],
    ["EntityTooLarge", () => t.path("key"), { "content-length": 5 * 1024 * MIB + 1 }],
    ["MaxMessageLengthExceeded", () => "/new-bucket", { "content-length": 8 * MIB + 1 }],
    ["InvalidStorageClass", () => t.path("key"), { "x-amz-storage-class": "COLD" }],
    ["NotImplemented", () => t.path("key?torrent"), {}],
  ])("%s comes before the body is asked for", async (code, target, headers) => {
    await t.put("key");
    using wire = await t.raw.begin("PUT", target(), { headers: { ...expecting, ...headers } });
    expect((await wire.reply()).code).toBe(code);
  });

  test("exactly 5 GiB is asked for", async () => {
    using wire = await t.raw.begin("PUT", t.path("key"), {
      headers: { ...expecting, "content-length": 5 * 1024 * MIB },
    });
    expect((await wire.reply()).status).toBe(100);
  });

  test("an empty PUT and the next request on its connection are both answered", async () => {
    using wire = await t.raw.begin("PUT", t.path("key"), { headers: { ...expecting, "content-length": 0 } });
    expect([(await wire.reply()).status, (await wire.reply()).status]).toEqual([100, 200]);
    await t.raw.begin("GET", t.path("key"), {}, wire);
    expect(await wire.reply()).toMatchObject({ status: 200, text: "" });
  });
});

test("abandoned uploads and downloads leave room for the next", async () => {
  const body = noise(24 * MIB);
  await t.put("large", body);
  for (let round = 0; round < 40; round++) {
    using download = await t.raw.begin("GET", t.path("large"));
    using upload = await t.raw.begin("PUT", t.path("cut"), { body });
    await new Promise((resolve) => upload.socket.write(body.subarray(0, 3 * MIB), resolve));
    await untilTrue(() => download.socket.bytesRead > 0);
  }
  expect((await t.get("large")).bytes.equals(body)).toBe(true);
  expect(await t.keys()).toEqual(["large"]);
});
