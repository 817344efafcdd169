import { expect, test } from "bun:test";
import { CHECK_TEXT, CHECKSUMS, MIB, md5, noise, refusal, useServer } from "./harness.ts";

const t = useServer();
const DESCRIBED = { ContentType: "text/x-note", Metadata: { from: "source" }, Tagging: "from=source" };
const copy = (input = {}, to = "copy") => t.s3.copyObject({ ...t.at(to), CopySource: `${t.bucket}/source`, ...input });
const tagsOf = async (key) => (await t.s3.getObjectTagging(t.at(key))).TagSet;

test.each([0, 100, 5 * MIB + 1])("copies %d bytes with their metadata, tags and checksum", async (size) => {
  const body = noise(size);
  const { ETag, ChecksumCRC32 } = await t.put("source", body, DESCRIBED);
  const { CopyObjectResult } = await copy({ Metadata: { ignored: "yes" } });
  expect(CopyObjectResult).toMatchObject({ ETag, ChecksumCRC32, LastModified: expect.any(Date) });
  await t.s3.deleteObject(t.at("source"));

  const read = await t.get("copy");
  expect(read.bytes.equals(body)).toBe(true);
  expect([read.ContentType, read.Metadata]).toEqual([DESCRIBED.ContentType, DESCRIBED.Metadata]);
  expect(await tagsOf("copy")).toEqual([{ Key: "from", Value: "source" }]);
});

test("replaces metadata, tags and the checksum algorithm, each on its own", async () => {
  await t.put("source", CHECK_TEXT, DESCRIBED);
  await copy({ MetadataDirective: "REPLACE", Metadata: { new: "yes" } });
  expect((await t.get("copy")).Metadata).toEqual({ new: "yes" });
  expect(await tagsOf("copy")).toHaveLength(1);
  await copy({ TaggingDirective: "REPLACE" });
  expect(await tagsOf("copy")).toEqual([]);
  expect((await copy({ ChecksumAlgorithm: "CRC64NVME" })).CopyObjectResult.ChecksumCRC64NVME).toBe(CHECKSUMS.CRC64NVME);
});

test("onto itself, must change something", async () => {
  const body = noise(3 * MIB);
  await t.put("source", body, DESCRIBED);
  expect(await refusal(copy({}, "source"))).toBe("400 InvalidRequest");
  await copy({ StorageClass: "REDUCED_REDUNDANCY" }, "source");
  const read = await t.get("source");
  expect(read).toMatchObject({ StorageClass: "REDUCED_REDUNDANCY", Metadata: DESCRIBED.Metadata });
  expect(read.bytes.equals(body)).toBe(true);
});

test("decodes its source once, after splitting off the version, from any bucket", async () => {
  await t.s3.createBucket({ Bucket: "origin" });
  await t.s3.putObject({ Bucket: "origin", Key: "in box/{a}+b?.txt%20", Body: "found" });
  for (const CopySource of [
    "/origin/in%20box/%7Ba%7D%2Bb%3F.txt%2520",
    "origin/in%20box/%7Ba%7D+b%3F.txt%2520?versionId=null",
    encodeURIComponent("/origin/in box/{a}+b?.txt%20"),
  ]) {
    expect((await copy({ CopySource })).CopyObjectResult.ETag).toBe(`"${md5("found")}"`);
  }
});

test("copies nothing when a condition fails or the request is wrong", async () => {
  const { ETag } = await t.put("source");
  const { LastModified } = await t.s3.headObject(t.at("source"));
  await t.put("copy", "old");
  for (const [input, expected] of [
    [{ CopySourceIfMatch: '"other"' }, "412 PreconditionFailed"],
    [{ CopySourceIfNoneMatch: ETag }, "412 PreconditionFailed"],
    [{ CopySourceIfModifiedSince: LastModified }, "412 PreconditionFailed"],
    [{ CopySourceIfUnmodifiedSince: new Date(0) }, "412 PreconditionFailed"],
    [{ IfNoneMatch: "*" }, "412 PreconditionFailed"],
    [{ CopySource: `${t.bucket}/missing` }, "404 NoSuchKey"],
    [{ CopySource: "missing/source" }, "404 NoSuchBucket"],
    [{ CopySource: ".bunker.sys/config" }, "400 InvalidBucketName"],
    [{ CopySource: t.bucket }, "400 InvalidArgument"],
    [{ CopySource: `${t.bucket}/source?versionId=v2` }, "400 InvalidArgument"],
    [{ MetadataDirective: "MERGE" }, "400 InvalidArgument"],
  ]) {
    expect([input, await refusal(copy(input))]).toEqual([input, expected]);
  }
  expect((await t.get("copy")).text).toBe("old");
  await copy({ CopySourceIfMatch: ETag, CopySourceIfModifiedSince: new Date(0) });
  expect((await t.get("copy")).text).toBe("source");
});
