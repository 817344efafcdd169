import { describe, expect, test } from "bun:test";
import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { Upload } from "@aws-sdk/lib-storage";
import { CHECK_TEXT, CHECKSUMS, MIB, md5, noise, refusal, useServer } from "./harness.ts";

const t = useServer();
const BODIES = [noise(5 * MIB + 3, "a"), noise(5 * MIB, "b"), noise(10, "c")];
const WHOLE = Buffer.concat(BODIES);

async function begin(input = {}, key = "key") {
  const created = await t.s3.createMultipartUpload({ ...t.at(key), ...input });
  const upload = { ...t.at(key), UploadId: created.UploadId };
  const send = async (PartNumber: number, Body, extra = {}) => {
    const { $metadata, ...part } = await t.s3.uploadPart({ ...upload, PartNumber, Body, ...extra });
    return { PartNumber, ...part };
  };
  return {
    created,
    upload,
    send,
    sendAll: (extra = {}) => Promise.all(BODIES.map((body, index) => send(index + 1, body, extra))),
    complete: (Parts, extra = {}) => t.s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts }, ...extra }),
  };
}

test("uneven parts, sent in any order and with gaps, become one object", async () => {
  const described = { ContentType: "video/mp4", Metadata: { a: "1" }, StorageClass: "REDUCED_REDUNDANCY" };
  const { upload, send, complete } = await begin(described);
  await send(7, "replaced later");
  await send(8, "left out");
  const parts = [await send(10_000, BODIES[2]), await send(7, BODIES[1]), await send(2, BODIES[0])].reverse();
  expect(await t.keys()).toEqual([]);

  const ETag = `"${md5(Buffer.from(BODIES.map((body) => md5(body)).join(""), "hex"))}-3"`;
  const Location = `${t.server.endpoint}/${t.bucket}/key`;
  expect(await complete(parts)).toMatchObject({ ETag, Location, Bucket: t.bucket, Key: "key" });
  expect((await complete(parts)).ETag).toBe(ETag);
  expect(await refusal(t.s3.listParts(upload))).toBe("404 NoSuchUpload");

  const read = await t.get("key");
  expect(read).toMatchObject({ ETag, ...described });
  expect(read.bytes.equals(WHOLE)).toBe(true);
  expect((await t.s3.listObjectsV2({ Bucket: t.bucket })).Contents).toMatchObject([{ ETag, Size: WHOLE.length }]);
  const across = await t.get("key", { Range: `bytes=${5 * MIB}-${10 * MIB + 5}` });
  expect(across.bytes.equals(WHOLE.subarray(5 * MIB, 10 * MIB + 6))).toBe(true);
  const second = await t.get("key", { PartNumber: 2 });
  expect(second).toMatchObject({ PartsCount: 3, ContentRange: `bytes ${5 * MIB + 3}-${10 * MIB + 2}/${WHOLE.length}` });
  expect(second.bytes.equals(BODIES[1])).toBe(true);
  expect(await refusal(t.get("key", { PartNumber: 4 }))).toBe("416 InvalidPartNumber");
});

test("the SDK's managed upload works with its default checksums", async () => {
  await new Upload({ client: t.s3, params: { ...t.at("key"), Body: Readable.from(BODIES) } }).done();
  expect((await t.get("key")).bytes.equals(WHOLE)).toBe(true);
});

test("one empty part is an empty object, and an upload's id needs no escaping", async () => {
  const { UploadId } = (await begin()).upload;
  expect(UploadId).toMatch(/^[\w.~-]+$/);
  await t.raw.send("PUT", t.path(`key?partNumber=1&uploadId=${UploadId}`), { body: "" });
  const body = `<CompleteMultipartUpload><Part><ETag>${md5("")}</ETag><PartNumber> 1 </PartNumber></Part></CompleteMultipartUpload>`;
  expect((await t.raw.send("POST", t.path(`key?uploadId=${UploadId}`), { body })).status).toBe(200);
  expect(await t.get("key", { PartNumber: 1 })).toMatchObject({ text: "", PartsCount: 1 });
});

describe("checksums", () => {
  test("composite: of the parts' checksums, and each part keeps its own", async () => {
    const algorithm = { ChecksumAlgorithm: "SHA256" };
    const { created, upload, sendAll, complete } = await begin(algorithm);
    expect(created).toMatchObject({ ...algorithm, ChecksumType: "COMPOSITE" });
    const parts = await sendAll(algorithm);
    expect(await t.s3.listParts(upload)).toMatchObject({ ...algorithm, Parts: parts });

    const digests = BODIES.map((body) => createHash("sha256").update(body).digest());
    const value = createHash("sha256").update(Buffer.concat(digests)).digest("base64");
    const expected = { ChecksumSHA256: `${value}-3`, ChecksumType: "COMPOSITE" };
    expect(await refusal(complete(parts, { ChecksumSHA256: `${CHECKSUMS.SHA256}-3` }))).toBe("400 BadDigest");
    expect(await refusal(complete(parts.with(0, { ...parts[0], ChecksumSHA256: CHECKSUMS.SHA256 })))).toBe(
      "400 InvalidPart",
    );
    expect(await complete(parts, expected)).toMatchObject(expected);
    expect(await t.s3.headObject({ ...t.at("key"), ChecksumMode: "ENABLED" })).toMatchObject(expected);
    expect((await t.get("key", { PartNumber: 2, ChecksumMode: "ENABLED" })).ChecksumSHA256).toBe(
      parts[1].ChecksumSHA256,
    );

    const asked = { ObjectAttributes: ["Checksum", "ObjectParts"], PartNumberMarker: "1", MaxParts: 1 };
    expect(await t.s3.getObjectAttributes({ ...t.at("key"), ...asked })).toMatchObject({
      Checksum: { ChecksumSHA256: value, ChecksumType: "COMPOSITE" },
      ObjectParts: {
        TotalPartsCount: 3,
        IsTruncated: true,
        NextPartNumberMarker: "2",
        Parts: [{ PartNumber: 2, Size: 5 * MIB, ChecksumSHA256: parts[1].ChecksumSHA256 }],
      },
    });
  });

  test.each(["CRC32", "CRC32C", "CRC64NVME"])("full-object %s: the same as of one PUT", async (ChecksumAlgorithm) => {
    const name = `Checksum${ChecksumAlgorithm}`;
    const expected = {
      [name]: (await t.put("whole", WHOLE, { ChecksumAlgorithm }))[name],
      ChecksumType: "FULL_OBJECT",
    };
    const { sendAll, complete } = await begin({ ChecksumAlgorithm, ChecksumType: "FULL_OBJECT" });
    const parts = await sendAll({ ChecksumAlgorithm });
    expect(await refusal(complete(parts, { [name]: CHECKSUMS[ChecksumAlgorithm] }))).toBe("400 BadDigest");
    expect(await complete(parts, { ...expected, MpuObjectSize: WHOLE.length })).toMatchObject(expected);
    expect(await t.get("key", { ChecksumMode: "ENABLED" })).toMatchObject(expected);
  });

  test("that do not go together are refused", async () => {
    for (const input of [
      { ChecksumAlgorithm: "SHA1", ChecksumType: "FULL_OBJECT" },
      { ChecksumAlgorithm: "CRC64NVME", ChecksumType: "COMPOSITE" },
      { ChecksumType: "COMPOSITE" },
      { ChecksumAlgorithm: "ADLER" },
    ]) {
      expect(await refusal(begin(input))).toBe("400 InvalidRequest");
    }
    const { send } = await begin({ ChecksumAlgorithm: "SHA1" });
    expect(await refusal(send(1, "x", { ChecksumAlgorithm: "CRC32" }))).toBe("400 InvalidRequest");
  });
});

test("a refused completion leaves the upload and the old object as they were", async () => {
  await t.put("key", "old");
  const { sendAll, send, complete } = await begin();
  const [first, second, third] = await sendAll();
  for (const [parts, extra, expected] of [
    [[second, first], {}, "400 InvalidPartOrder"],
    [[first, first], {}, "400 InvalidPartOrder"],
    [[{ ...first, ETag: second.ETag }], {}, "400 InvalidPart"],
    [[{ ...first, PartNumber: 9 }], {}, "400 InvalidPart"],
    [[third, await send(4, "x")], {}, "400 EntityTooSmall"],
    [[], {}, "400 MalformedXML"],
    [[first], { MpuObjectSize: 1 }, "400 InvalidRequest"],
    [[first], { IfNoneMatch: "*" }, "412 PreconditionFailed"],
    [[first], { Key: "other" }, "404 NoSuchUpload"],
  ]) {
    expect(await refusal(complete(parts, extra))).toBe(expected);
  }
  for (const number of [0, 10_001]) expect(await refusal(send(number, "x"))).toBe("400 InvalidArgument");
  expect((await t.get("key")).text).toBe("old");
  await complete([third], { IfMatch: `"${md5("old")}"` });
  expect((await t.get("key")).bytes).toEqual(BODIES[2]);
});

test("an aborted upload is gone", async () => {
  const { upload, send, complete } = await begin();
  const part = await send(1, "x");
  expect((await t.s3.abortMultipartUpload(upload)).$metadata.httpStatusCode).toBe(204);
  const calls = [send(1, "x"), complete([part]), t.s3.listParts(upload), t.s3.abortMultipartUpload(upload)];
  expect(await Promise.all(calls.map(refusal))).toEqual(Array(4).fill("404 NoSuchUpload"));
  expect(await refusal(t.s3.listParts({ ...upload, UploadId: "../ not an id" }))).toBe("404 NoSuchUpload");
});

test("parts are copied from ranges or whole objects", async () => {
  await t.put("source", WHOLE);
  await t.put("small", CHECK_TEXT);
  const { upload, complete } = await begin({ ChecksumAlgorithm: "CRC32" });
  const copy = async (PartNumber, key, extra = {}) => {
    const { CopyPartResult } = await t.s3.uploadPartCopy({
      ...upload,
      PartNumber,
      CopySource: `${t.bucket}/${key}`,
      ...extra,
    });
    return { PartNumber, ...CopyPartResult };
  };
  const parts = [await copy(1, "source", { CopySourceRange: `bytes=7-${6 * MIB}` }), await copy(2, "small")];
  expect(parts[1]).toMatchObject({ ETag: `"${md5(CHECK_TEXT)}"`, ChecksumCRC32: CHECKSUMS.CRC32 });
  for (const CopySourceRange of ["bytes=0-9", "bytes=3-1", "bytes=1-", "0-1"]) {
    expect(await refusal(copy(3, "small", { CopySourceRange }))).toBe("400 InvalidArgument");
  }
  expect(await refusal(copy(3, "small", { CopySourceIfMatch: '"other"' }))).toBe("412 PreconditionFailed");
  await complete(parts);
  const expected = Buffer.concat([WHOLE.subarray(7, 6 * MIB + 1), Buffer.from(CHECK_TEXT)]);
  expect((await t.get("key")).bytes.equals(expected)).toBe(true);
});

test("parts are listed in pages", async () => {
  const { upload, send } = await begin();
  for (const number of [10, 2, 1]) await send(number, `part ${number}`);
  const first = await t.s3.listParts({ ...upload, MaxParts: 2 });
  expect(first).toMatchObject({
    IsTruncated: true,
    StorageClass: "STANDARD",
    Parts: [{ PartNumber: 1 }, { PartNumber: 2 }],
  });
  expect(await t.s3.listParts({ ...upload, PartNumberMarker: first.NextPartNumberMarker })).toMatchObject({
    IsTruncated: false,
    Parts: [{ PartNumber: 10, Size: 7, ETag: `"${md5("part 10")}"`, LastModified: expect.any(Date) }],
  });
});

test("uploads are listed by real prefix, with delimiters, in pages", async () => {
  const uploads = [];
  for (const key of ["data/a", "data/a", "data/b/1", "database", "other"]) {
    uploads.push({ Key: key, UploadId: (await begin({}, key)).upload.UploadId });
  }
  const list = (input) => t.s3.listMultipartUploads({ Bucket: t.bucket, ...input });
  const seen = [];
  let page = { IsTruncated: true };
  while (page.IsTruncated) {
    page = await list({
      Prefix: "dat",
      MaxUploads: 1,
      KeyMarker: page.NextKeyMarker,
      UploadIdMarker: page.NextUploadIdMarker,
    });
    seen.push(...page.Uploads);
  }
  expect(seen).toMatchObject(uploads.slice(0, 4));
  expect(await list({ Prefix: "data/", Delimiter: "/" })).toMatchObject({
    Uploads: uploads.slice(0, 2),
    CommonPrefixes: [{ Prefix: "data/b/" }],
  });
  expect((await list({ KeyMarker: "data/a" })).Uploads).toMatchObject(uploads.slice(2));
});

test("conditions at the start of an upload, where minio-go states them, are checked", async () => {
  const { ETag } = await t.put("key");
  const start = async (key, headers) => (await t.raw.send("POST", t.path(`${key}?uploads`), { headers })).status;
  expect(await start("key", { "if-none-match": "*" })).toBe(412);
  expect(await start("key", { "if-match": '"other"' })).toBe(412);
  expect(await start("new", { "if-match": ETag })).toBe(404);
  expect(await start("key", { "if-match": ETag })).toBe(200);
  expect(await start("new", { "if-none-match": "*" })).toBe(200);
});
