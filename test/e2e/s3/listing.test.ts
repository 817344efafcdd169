import { expect, test } from "bun:test";
import { md5, refusal, useServer } from "./harness.ts";

const t = useServer();
const TREE = ["a", "a/", "a/b", "a/c/d", "a/c/e", "a0", "b/1", "b/2", "c", "d/1"];
const fill = (keys: string[]) => Promise.all(keys.map((key) => t.put(key)));
const rawList = async (query: string) =>
  Object.values(Bun.XML.parse((await t.raw.send("GET", `/${t.bucket}?${query}`)).text))[0];

/** Each takes the previous page, if any, and gives the next. */
const pagers = {
  ListObjects: (input, last) => t.s3.listObjects({ ...input, Marker: last?.NextMarker }),
  ListObjectsV2: (input, last) => t.s3.listObjectsV2({ ...input, ContinuationToken: last?.NextContinuationToken }),
  ListObjectVersions: (input, last) =>
    t.s3.listObjectVersions({ ...input, KeyMarker: last?.NextKeyMarker, VersionIdMarker: last?.NextVersionIdMarker }),
};

test.each(Object.entries(pagers))(
  "%s gives each key and common prefix once, whatever the page size",
  async (_api, next) => {
    await fill(TREE);
    for (const [Prefix, Delimiter, expected] of [
      ["", "", TREE],
      ["", "/", ["a", "a/", "a0", "b/", "c", "d/"]],
      ["a/", "/", ["a/", "a/b", "a/c/"]],
      ["a", "/c/", ["a", "a/", "a/b", "a/c/", "a0"]],
      ["none", "/", []],
    ]) {
      for (const MaxKeys of [1, 2, 1000]) {
        const pages = [];
        do pages.push(await next({ Bucket: t.bucket, Prefix, Delimiter, MaxKeys }, pages.at(-1)));
        while (pages.at(-1).IsTruncated);
        const names = pages.flatMap(({ Contents = [], Versions = [], CommonPrefixes = [] }) =>
          [...Contents, ...Versions, ...CommonPrefixes].map((entry) => entry.Key ?? entry.Prefix).sort(),
        );
        expect(names).toEqual(expected);
        expect(pages).toHaveLength(Math.max(1, Math.ceil(expected.length / MaxKeys)));
      }
    }
  },
);

test("entries describe their objects", async () => {
  await t.put("key", "hello", { StorageClass: "REDUCED_REDUNDANCY" });
  const Bucket = t.bucket;
  const entry = {
    Key: "key",
    Size: 5,
    ETag: `"${md5("hello")}"`,
    LastModified: expect.any(Date),
    StorageClass: "REDUCED_REDUNDANCY",
    ChecksumAlgorithm: ["CRC32"],
    ChecksumType: "FULL_OBJECT",
  };
  const owned = { ...entry, Owner: (await t.s3.listBuckets({})).Owner };
  expect((await t.s3.listObjects({ Bucket })).Contents).toEqual([owned]);
  expect((await t.s3.listObjectsV2({ Bucket })).Contents).toEqual([entry]);
  expect((await t.s3.listObjectsV2({ Bucket, FetchOwner: true })).Contents).toEqual([owned]);
  expect((await t.s3.listObjectVersions({ Bucket })).Versions).toEqual([
    { ...owned, VersionId: "null", IsLatest: true },
  ]);
});

test("a continuation token overrides start-after, and KeyCount includes prefixes", async () => {
  await fill(TREE);
  const input = { Bucket: t.bucket, StartAfter: "a0", Delimiter: "/", MaxKeys: 2 };
  const first = await t.s3.listObjectsV2(input);
  expect(first).toMatchObject({
    KeyCount: 2,
    StartAfter: "a0",
    CommonPrefixes: [{ Prefix: "b/" }],
    Contents: [{ Key: "c" }],
  });
  const ContinuationToken = first.NextContinuationToken;
  expect(await t.s3.listObjectsV2({ ...input, ContinuationToken })).toMatchObject({ KeyCount: 1, ContinuationToken });
});

test("encoding-type=url encodes keys, prefixes and markers", async () => {
  await fill(["a+b c.txt", "a+b d/é", "a+b \u0001"]);
  const query = "encoding-type=url&prefix=a%2Bb%20&delimiter=%C3%A9";
  expect(await rawList(`${query}&marker=a%2B&max-keys=2`)).toMatchObject({
    EncodingType: "url",
    Prefix: "a%2Bb%20",
    Delimiter: "%C3%A9",
    Marker: "a%2B",
    NextMarker: "a%2Bb%20c.txt",
    Contents: [{ Key: "a%2Bb%20%01" }, { Key: "a%2Bb%20c.txt" }],
  });
  expect(await rawList(`${query}&list-type=2&start-after=a%2Bb%20c.txt`)).toMatchObject({
    StartAfter: "a%2Bb%20c.txt",
    CommonPrefixes: { Prefix: "a%2Bb%20d/%C3%A9" },
  });
  expect((await t.raw.send("GET", `/${t.bucket}`)).text).toContain("<Key>a+b &#x1;</Key>");
});

test("an empty delimiter is none, and IsTruncated is always there", async () => {
  expect(await rawList("list-type=2&delimiter=")).toMatchObject({ IsTruncated: "false", KeyCount: "0", Prefix: "" });
  await fill(["a/1", "a/2"]);
  const page = await rawList("list-type=2&delimiter=&max-keys=1&continuation-token=");
  expect(page).toMatchObject({
    IsTruncated: "true",
    Contents: { Key: "a/1" },
    NextContinuationToken: expect.stringMatching(/^[\w-]+$/),
  });
  expect(page.Delimiter).toBeUndefined();
  expect(await rawList("list-type=2&max-keys=0")).toMatchObject({ IsTruncated: "false", KeyCount: "0" });
});

test.each([
  "max-keys=-1",
  "max-keys=many",
  "encoding-type=rot13",
  "list-type=3",
  "list-type=2&continuation-token=%21",
  "versions&version-id-marker=v2",
])("%s is InvalidArgument", async (query) => {
  expect((await rawList(query)).Code).toBe("InvalidArgument");
});

test("a page, and a batch delete, hold 1,000 keys at most", async () => {
  const keys = Array.from({ length: 1001 }, (_, index) => String(index).padStart(4, "0"));
  await fill(keys);
  const page = await t.s3.listObjectsV2({ Bucket: t.bucket, MaxKeys: 5000 });
  expect(page).toMatchObject({ KeyCount: 1000, IsTruncated: true });

  const remove = (some) => t.s3.deleteObjects({ Bucket: t.bucket, Delete: { Objects: some.map((Key) => ({ Key })) } });
  expect(await refusal(remove(keys))).toBe("400 MalformedXML");
  expect((await remove(keys.slice(1))).Deleted).toHaveLength(1000);
  expect(await t.keys()).toEqual(["0000"]);
});

test("metadata=true adds each version's metadata and tags, spelt as mc looks for them", async () => {
  const more = { ContentType: "a/b", Metadata: { "my-colour": "<red>", "no*element": "x" }, Tagging: "a=b%20c&d=%26" };
  await t.put("key", "old", more);
  await t.s3.putBucketVersioning({ Bucket: t.bucket, VersioningConfiguration: { Status: "Enabled" } });
  const old = { UserMetadata: { "content-type": "a/b", "X-Amz-Meta-My-Colour": "<red>" }, UserTags: "a=b+c&d=%26" };
  expect((await rawList("list-type=2&metadata=true")).Contents).toEqual(expect.objectContaining(old));
  expect((await rawList("list-type=2")).Contents).not.toContainAnyKeys(["UserMetadata", "UserTags"]);

  await t.put("key", "new", { Tagging: "n=2" });
  await t.s3.deleteObject(t.at("key"));
  const { Version, DeleteMarker } = await rawList("versions&metadata=true");
  expect(Version).toMatchObject([{ UserTags: "n=2" }, old]);
  expect(DeleteMarker).not.toContainKey("UserMetadata");
});
