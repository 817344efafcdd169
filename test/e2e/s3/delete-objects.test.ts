import { expect, test } from "bun:test";
import { frame, sha256 } from "../../iam/sign.ts";
import { CHECKSUMS, MIB, md5, useServer } from "./harness.ts";

const t = useServer();
const XML = "<Delete><Object><Key>key</Key></Object></Delete>";
const remove = (Objects, Quiet = false) => t.s3.deleteObjects({ Bucket: t.bucket, Delete: { Objects, Quiet } });
const post = (body: string, headers = { "content-md5": md5(body, "base64") }) =>
  t.raw.send("POST", `/${t.bucket}?delete`, { body, headers });

test("deletes exactly the keys named, present or not, under the SDK's CRC32 and no Content-MD5", async () => {
  const keys = [" spaced ", "<&>", "line\r\n", "007"];
  for (const key of [...keys, "spaced", "7"]) await t.put(key);
  const objects = [...keys, "missing", "007"].map((Key) => ({ Key }));
  expect((await remove(objects)).Deleted).toEqual(objects);
  expect(await t.keys()).toEqual(["7", "spaced"]);
});

test("each key fails alone, and quiet mode reports only those", async () => {
  for (const key of ["a", "b", "c", "d", "e"]) await t.put(key);
  const { Deleted, Errors } = await remove(
    [
      { Key: "a", VersionId: "null" },
      { Key: "b", VersionId: "v2" },
      { Key: "k".repeat(1025) },
      { Key: "c", ETag: '"other"' },
      { Key: "d", ETag: `"${md5("d")}"` },
      { Key: "e", Size: 99 },
    ],
    true,
  );
  expect(Deleted).toBeUndefined();
  expect(Errors.map(({ Key, Code }) => `${Key[0]} ${Code}`)).toEqual([
    "b NoSuchVersion",
    "k KeyTooLongError",
    "c PreconditionFailed",
    "e PreconditionFailed",
  ]);
  expect(await t.keys()).toEqual(["b", "c", "e"]);
  expect((await remove([{ Key: "b", VersionId: "v2" }])).Errors).toHaveLength(1);
});

test("takes XML without a namespace, up to 8 MiB", async () => {
  await t.put("key");
  expect((await post(XML.padEnd(8 * MIB))).status).toBe(200);
  expect(await t.keys()).toEqual([]);
});

test.each([
  ["InvalidRequest", XML, {}],
  ["BadDigest", XML, { "content-md5": md5("other", "base64") }],
  ["BadDigest", XML, { "x-amz-checksum-crc64nvme": CHECKSUMS.CRC64NVME }],
  ["XAmzContentSHA256Mismatch", XML, { "content-md5": md5(XML, "base64"), "x-amz-content-sha256": sha256("other") }],
  ["MalformedXML", XML.slice(0, -1), undefined],
  ["MalformedXML", "<Delete/>", undefined],
  ["MalformedXML", XML.replace("</Delete>", "<Object/></Delete>"), undefined],
  ["MalformedXML", `<!DOCTYPE Delete [<!ENTITY e "key">]>${XML.replace("key", "&e;")}`, undefined],
])("%s deletes nothing (%#)", async (code, body, headers) => {
  await t.put("key");
  expect(await post(body, headers)).toMatchObject({ status: 400, code });
  expect(await t.keys()).toEqual(["key"]);
});

test("XML of undeclared length is refused as it passes 8 MiB", async () => {
  const headers = { "content-md5": md5(XML, "base64"), "transfer-encoding": "chunked" };
  using wire = await t.raw.begin("POST", `/${t.bucket}?delete`, { headers });
  wire.send(frame([XML.padEnd(8 * MIB + 1)]).subarray(0, -5));
  expect((await wire.reply()).code).toBe("MaxMessageLengthExceeded");
});
