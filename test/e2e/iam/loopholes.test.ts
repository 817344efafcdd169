/** Other spellings and other routes to what a policy forbids. */
import { beforeAll, describe, expect, test } from "bun:test";
import { createHmac } from "node:crypto";
import { GetObjectCommand } from "@aws-sdk/client-s3";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { zipSync } from "fflate";
import { refusal, useServer } from "../s3/harness.ts";
import { allow, Person } from "./people.ts";

const t = useServer();
const DENIED = "403 AccessDenied";
let root: Person;
beforeAll(() => {
  root = new Person(t.server);
});

const deny = (Action: string, Condition?: object) => ({ ...allow(Action, "*"), Effect: "Deny", Condition });
const allBut = (name: string, ...denials) => root.addUser(name, allow("s3:*", "*"), ...denials);
const signV2 = (text: string) => createHmac("sha1", root.keys.secretKey).update(text).digest("base64");

describe("a Deny", () => {
  test("of a tag holds for a multipart upload that names a copy source, and for Latin-1", async () => {
    const ann = await allBut(
      "ann",
      deny("s3:PutObject", { StringEquals: { "s3:RequestObjectTag/for": ["all", "é"] } }),
    );
    const begin = (headers) => ann.tries("POST", t.path("key?uploads"), { headers });
    expect(await begin({ "x-amz-tagging": "for=me" })).toBe("200");
    expect(await begin({ "x-amz-tagging": "for=all", "x-amz-copy-source": t.path("any") })).toBe(DENIED);
    expect(await begin({ "x-amz-tagging": "for=\xe9" })).toBe(DENIED);
  });

  test("of a directive holds in any case", async () => {
    await t.put("source");
    const bea = await allBut(
      "bea",
      deny("s3:PutObject", { StringEquals: { "s3:x-amz-metadata-directive": "REPLACE" } }),
    );
    const copy = (directive) =>
      bea.tries("PUT", t.path("copy"), {
        headers: { "x-amz-copy-source": t.path("source"), "x-amz-metadata-directive": directive },
      });
    expect([await copy("copy"), await copy("replace")]).toEqual(["200", DENIED]);
  });

  test("of reading or writing tags holds for a copy that carries them", async () => {
    await Promise.all([t.put("tagged", "", { Tagging: "for=all" }), t.put("plain")]);
    for (const action of ["GetObjectTagging", "PutObjectTagging"]) {
      const person = await allBut(action, deny(`s3:${action}`));
      const copy = (key, headers = {}) =>
        person.tries("PUT", t.path("copy"), { headers: { "x-amz-copy-source": t.path(key), ...headers } });
      expect(await copy("tagged")).toBe(DENIED);
      expect(await copy("tagged", { "x-amz-tagging-directive": "REPLACE" })).toBe("200");
      expect(await copy("plain")).toBe("200");
    }
  });

  test("of writes without If-None-Match keeps objects from being replaced", async () => {
    const cat = await allBut("cat", deny("s3:PutObject", { Null: { "s3:if-none-match": true } }));
    const put = (etag) => cat.tries("PUT", t.path("key"), { headers: { "if-none-match": etag } });
    expect([await put("*"), await put("*"), await put('"other"')]).toEqual(["200", "412 PreconditionFailed", DENIED]);
  });

  test("of reading keeps If-None-Match from confirming a guess at the content", async () => {
    const { ETag } = await t.put("secret");
    const dan = await allBut("dan", deny("s3:GetObject"));
    for (const method of ["PUT", "DELETE"]) {
      expect(await dan.tries(method, t.path("secret"), { headers: { "if-none-match": ETag } })).toBe(DENIED);
    }
  });

  test("of listing buckets wins over being allowed to look into them", async () => {
    const eve = await allBut("eve", deny("s3:ListAllMyBuckets"));
    expect(await refusal(eve.s3.listBuckets({}))).toBe(DENIED);
  });
});

describe("the admin API", () => {
  test("takes no presigned URL, and no SigV2, which covers neither query nor body", async () => {
    const link = await getSignedUrl(root.s3, new GetObjectCommand({ Bucket: "minio", Key: "admin/v3/export-iam" }));
    expect((await fetch(link)).status).toBe(403);
    const [date, path] = [new Date().toUTCString(), "/minio/admin/v3/export-iam"];
    const headers = { date, authorization: `AWS ${root.name}:${signV2(`GET\n\n\n${date}\n${path}`)}` };
    expect((await root.raw.send("GET", path, { anonymous: true, headers })).status).toBe(403);
  });

  test("ends a trace when its key is revoked", async () => {
    const key = await root.addKey();
    const reader = (await key.admin.send("GET", "/trace", { query: { s3: true } })).body.getReader();
    await root.admin.json("DELETE", "/delete-service-account", { query: { accessKey: key.name } });
    await t.put("written-later");
    let seen = "";
    while (!seen.includes("written-later")) {
      const { value } = await reader.read().catch(() => ({}));
      if (!value) break;
      seen += Buffer.from(value);
    }
    await reader.cancel().catch(() => {});
    expect(seen).not.toContain("written-later");
  });
});

describe("an import", () => {
  const importKeys = ({ admin }: Person, keys: object) =>
    admin.json("PUT", "/import-iam-v2", {
      body: zipSync({ "iam-assets/svcaccts.json": Buffer.from(JSON.stringify(keys)) }),
    });

  test("makes no key that its caller could not create", async () => {
    const fay = await root.addUser("fay", { Effect: "Allow", Action: "admin:ImportIAM" });
    const secretKey = "a-chosen-secret";
    const { added, failed } = await importKeys(fay, {
      own: { parent: "fay", secretKey },
      named: { parent: root.name, secretKey },
      claimed: { parent: "fay", secretKey, claims: { bunkerRoot: true } },
    });
    expect(added.serviceAccounts).toEqual(["own"]);
    expect(failed.serviceAccounts.map(({ name }) => name).sort()).toEqual(["claimed", "named"]);
  });

  test("that gives a key to another owner ends its sessions", async () => {
    await root.addUser("gus");
    const key = await root.addKey();
    const session = await key.assumeRole();
    await importKeys(root, { [key.name]: { parent: "gus", secretKey: key.keys.secretKey } });
    expect(await session.tries("GET", "/")).toBe("403 InvalidAccessKeyId");
  });
});

test("a SigV2 link cannot lose a signed header by folding it into the one before", async () => {
  const expires = Math.floor(Date.now() / 1000) + 600;
  const signature = signV2(`PUT\n\n\n${expires}\nx-amz-note:a\nx-amz-tagging:for=me\n${t.path("key")}`);
  const put = (query) => {
    const all = new URLSearchParams({ AWSAccessKeyId: root.name, Expires: expires, Signature: signature, ...query });
    return root.tries("PUT", t.path(`key?${all}`), { anonymous: true });
  };
  expect(await put({ "x-amz-note": "a", "x-amz-tagging": "for=me" })).toBe("200");
  expect(await put({ "x-amz-note": "a\nx-amz-tagging:for=me" })).toBe("400 InvalidArgument");
});
