import { expect, test } from "bun:test";
import { refusal, useServer } from "./harness.ts";

const t = useServer();

test.each(["torrent", "renameObject", "uploads", "attributes", "tagging&uploadId=1", "fromTheFuture"])(
  "?%s is never a plain write to an object",
  async (query) => {
    await t.put("key", "old");
    for (const method of ["PUT", "DELETE"]) {
      expect(await t.raw.send(method, t.path(`key?${query}`), { body: "new" })).toMatchObject({
        status: 501,
        code: "NotImplemented",
      });
    }
    expect((await t.get("key")).text).toBe("old");
  },
);

test.each(["analytics", "inventory", "metrics", "intelligent-tiering"])(
  "?%s never lists, creates or deletes a bucket",
  async (query) => {
    for (const [method, bucket] of [
      ["GET", t.bucket],
      ["DELETE", t.bucket],
      ["PUT", "unmade"],
    ]) {
      expect((await t.raw.send(method, `/${bucket}?${query}`)).code).toBe("NotImplemented");
    }
    expect((await t.raw.send("HEAD", `/${t.bucket}`)).status).toBe(200);
    expect((await t.raw.send("HEAD", "/unmade")).status).toBe(404);
  },
);

test("half the address of a part never reaches the object", async () => {
  await t.put("key", "old");
  for (const line of [
    "PUT partNumber=1",
    "PUT uploadId=1",
    "PUT partNumber=1&uploadId=",
    "DELETE partNumber=1",
    "DELETE uploadId=",
  ]) {
    const [method, query] = line.split(" ");
    expect((await t.raw.send(method, t.path(`key?${query}`), { body: "new" })).status).toBeOneOf([400, 404]);
  }
  expect((await t.get("key")).text).toBe("old");
});

test.each([{ ServerSideEncryption: "AES256" }, { WriteOffsetBytes: 0 }])(
  "a PUT with %j is refused rather than half done",
  async (input) => {
    expect(await refusal(t.put("key", "x", input))).toBe("501 NotImplemented");
    expect(await t.keys()).toEqual([]);
  },
);

test("methods that S3 does not have are not allowed, and stray parameters are ignored", async () => {
  await t.put("key");
  for (const [method, target] of [
    ["PATCH", t.path("key")],
    ["POST", t.path("key")],
    ["DELETE", "/"],
  ]) {
    expect(await t.raw.send(method, target)).toMatchObject({ status: 405, code: "MethodNotAllowed" });
  }
  expect((await t.raw.send("GET", t.path("key?12345&utm=mail"))).text).toBe("key");
});
