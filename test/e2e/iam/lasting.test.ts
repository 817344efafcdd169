import { expect, test } from "bun:test";
import { join } from "node:path";
import { zipSync } from "fflate";
import { startServer } from "../../support/server.ts";
import { allow, Person, policyOf } from "./people.ts";

const kmsKey = (fill: number) => `main:${Buffer.alloc(32, fill).toString("base64")}`;
const lists = (person: Person) => person.tries("GET", "/");

function archive(files: Record<string, unknown>) {
  const saved = Object.entries(files).map(([name, value]) => [
    `iam-assets/${name}.json`,
    Buffer.from(`\ufeff${JSON.stringify(value)}`, "utf16le"),
  ]);
  return zipSync(Object.fromEntries(saved));
}

test("identities outlive new root credentials, and need the KMS key once there is one", async () => {
  await using server = await startServer();
  const root = new Person(server);
  const ann = await root.addUser("ann", allow("s3:*", "*"));
  const people = [ann, await ann.addKey(), await ann.assumeRole(), await root.addKey()];
  const keyFile = join(server.root, "kms.key");
  await Bun.write(keyFile, `\ufeff${kmsKey(1)}\r\n`);

  await server.restart({
    env: { MINIO_ROOT_USER: "new-root", MINIO_ROOT_PASSWORD: "new-password", MINIO_KMS_SECRET_KEY_FILE: keyFile },
  });
  expect(await Promise.all(people.map(lists))).toEqual(["200", "200", "200", "200"]);
  expect(await root.tries("GET", "/")).toBe("403 InvalidAccessKeyId");
  const sealed = await new Person(server).addUser("sealed", allow("s3:*", "*"));

  await server.restart({ env: { MINIO_KMS_SECRET_KEY_FILE: undefined, MINIO_KMS_SECRET_KEY: kmsKey(2) } });
  expect((await sealed.raw.send("GET", "/")).text).toContain("BUNKER_KMS_SECRET_KEY holds another key");
  expect(await lists(new Person(server))).toBe("200");
  await server.process.waitFor(/Users and access keys may not work/);

  await server.restart({ env: { MINIO_KMS_SECRET_KEY: kmsKey(1) } });
  expect(await lists(sealed)).toBe("200");
  await expect(server.restart({ env: { MINIO_KMS_SECRET_KEY: "main:c2hvcnQ=" } })).rejects.toThrow(
    "32 bytes in base64",
  );
});

test("an export brings everybody to another deployment, and a wrong one changes nothing", async () => {
  await using from = await startServer({ drives: 1 });
  await using to = await startServer({ drives: 1, env: { MINIO_ROOT_USER: "other-root" } });
  const [source, { admin }] = [new Person(from), new Person(to)];
  const ann = await source.addUser("ann");
  await source.admin.json("PUT", "/update-group-members", { body: { group: "team", members: ["ann"] } });
  await source.putPolicy("all", allow("s3:*", "*"));
  await source.attach({ group: "team" }, ["all"]);
  const people = [
    ann,
    await source.addKey(),
    await ann.addKey({ policy: policyOf(allow("s3:GetObject", "*")) }),
    await ann.addKey(),
  ];
  await ann.editKey(people[3].name, { newStatus: "off" });
  const importing = (body) => admin.json("PUT", "/import-iam-v2", { body });

  const users = { bob: { secretKey: "bob-secret", status: "enabled" } };
  const mappings = (policy) => ({ "UID=Bob, DC=x": { policy: "readonly,writeonly" }, "uid=bob,dc=X": { policy } });
  await expect(importing(archive({ users, stsuser_mappings: mappings("readwrite") }))).rejects.toThrow(
    "are the same name",
  );
  await expect(importing(archive({ users, policies: { p: { Statement: [{}] } } }))).rejects.toThrow("it has no Effect");
  await expect(importing(archive({}))).rejects.toThrow("has no iam-assets/ folder");
  expect(await admin.json("GET", "/list-users")).toEqual({});

  const result = await importing(
    archive({
      stsuser_mappings: mappings("writeonly, readonly"),
      svcaccts: { stray: { parent: "ghost", secretKey: "stray-secret" } },
    }),
  );
  expect(result).toMatchObject({
    added: { stsPolicies: [{ "uid=bob,dc=x": ["readonly", "writeonly"] }] },
    failed: { serviceAccounts: [{ name: "stray" }] },
  });

  const exported = await source.admin.bytes("GET", "/export-iam");
  for (const _round of [1, 2]) {
    expect(Object.values((await importing(exported)).failed).flat()).toEqual([]);
    expect(await Promise.all(people.map((person) => lists(person.on(to))))).toEqual([
      "200",
      "200",
      "403 AccessDenied",
      "403 InvalidAccessKeyId",
    ]);
  }
});
