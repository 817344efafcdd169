import { beforeAll, describe, expect, test } from "bun:test";
import { SignJWT } from "jose";
import { identityRoutes } from "../../../src/admin/identity/routes.ts";
import { refusal, useServer } from "../s3/harness.ts";
import { allow, Person, policyOf } from "./people.ts";

const t = useServer();
const DENIED = "403 AccessDenied";
const UNKNOWN = "403 InvalidAccessKeyId";
const EVERYTHING = [allow("s3:*", "*"), { Effect: "Allow", Action: "admin:*" }];
const READ = policyOf(allow("s3:ListBucket", "*"));
let root: Person;
beforeAll(() => {
  root = new Person(t.server);
});

const lists = (person: Person) => person.tries("GET", `/${t.bucket}`);
const writes = (person: Person) => person.tries("PUT", t.path("key"));
const inMinutes = (minutes: number) => new Date(Date.now() + minutes * 60_000).toISOString();

test("no route serves a user without policies anything that is not their own", async () => {
  const nobody = await root.addUser("nobody");
  await (await root.addUser("victim")).addKey({ accessKey: "victim-key" });
  const query = { accessKey: "victim-key", user: "victim", users: "victim", userDN: "victim", userDNs: "victim" };
  const body = { targetUser: "victim", newStatus: "off", group: "g" };
  const open = [];
  for (const { method, path } of identityRoutes({}, {})) {
    const sent = method === "GET" ? {} : { body, encrypt: path !== "/update-group-members" };
    const call = { query: { ...query, status: "disabled", fullRevoke: true }, ...sent };
    const { status } = await nobody.admin.refusal(method, path.replace(/:\w+/, "builtin"), call);
    if (status !== 403) open.push(path);
  }
  expect(open).toEqual(["/accountinfo"]);
});

test("users, groups and policies through their lives", async () => {
  const { admin } = root;
  const ann = await root.addUser("ann");
  const members = (isRemove, names) =>
    admin.refusal("PUT", "/update-group-members", { body: { group: "team", members: names, isRemove } });
  const removePolicy = (name) => admin.refusal("DELETE", "/remove-canned-policy", { query: { name } });
  expect((await members(false, ["ann", "ghost"])).Code).toBe("XMinioAdminNoSuchUser");
  expect(await admin.json("GET", "/groups")).toEqual([]);
  await members(false, ["ann"]);
  await root.putPolicy("lister", ...READ.Statement);
  expect(await root.attach({ group: "team" }, ["lister"])).toMatchObject({ policiesAttached: ["lister"] });
  await expect(root.attach({ group: "team" }, ["lister"])).rejects.toThrow("AlreadyApplied");
  await expect(root.attach({ user: "ann" }, ["ghost"])).rejects.toThrow("NoSuchPolicy");
  expect([await lists(ann), await writes(ann)]).toEqual(["200", DENIED]);
  await root.putPolicy("lister", allow("s3:*", "*"));
  expect(await writes(ann)).toBe("200");

  expect(await admin.json("GET", "/group", { query: { group: "team" } })).toMatchObject({
    members: ["ann"],
    policy: "lister",
  });
  expect((await admin.json("GET", "/list-users")).ann).toMatchObject({ status: "enabled", memberOf: ["team"] });
  expect((await admin.json("GET", "/idp/builtin/policy-entities")).policyMappings).toContainEqual({
    policy: "lister",
    users: [],
    groups: ["team"],
  });
  expect((await removePolicy("lister")).Code).toBe("XMinioIAMPolicyInUse");
  expect((await removePolicy("readonly")).Message).toContain("built in");
  expect((await members(true, [])).Code).toBe("XMinioAdminGroupNotEmpty");

  await admin.json("PUT", "/set-group-status", { query: { group: "team", status: "disabled" } });
  expect(await lists(ann)).toBe(DENIED);
  await members(true, ["ann"]);
  expect([(await members(true, [])).status, (await removePolicy("lister")).status]).toEqual([200, 200]);
});

test.each(["ab", " padded", "a,b", "cn=a", "line\nbreak", "test-root"])("%j cannot be a user's name", async (name) => {
  await expect(root.addUser(name)).rejects.toThrow(/InvalidAccessKey|ActionNotAllowed/);
});

test("users change their own secret, and their keys cannot", async () => {
  const bob = await root.addUser("bob");
  await expect((await bob.addKey()).addUser("bob")).rejects.toThrow("AccessDenied");
  await bob.admin.json("PUT", "/add-user", {
    query: { accessKey: "bob" },
    body: { secretKey: "a-new-secret" },
    encrypt: true,
  });
  expect(await lists(bob)).toBe("403 SignatureDoesNotMatch");
  expect(await lists(new Person(t.server, { accessKey: "bob", secretKey: "a-new-secret" }))).toBe(DENIED);
});

describe("an access key", () => {
  test("follows its owner, and its own policy only narrows", async () => {
    const cat = await root.addUser("cat", ...READ.Statement);
    const wide = await cat.addKey({ policy: policyOf(...EVERYTHING), name: "wide" });
    const narrow = await root.addKey({ targetUser: "cat", policy: READ });
    expect([await lists(wide), await writes(wide)]).toEqual(["200", DENIED]);
    await root.attach({ user: "cat" }, ["readwrite"]);
    expect([await writes(wide), await writes(narrow)]).toEqual(["200", DENIED]);
    await cat.editKey(narrow.name, { newPolicy: { Version: "", Statement: null } });
    expect(await writes(narrow)).toBe("200");
    await cat.editKey(narrow.name, { newStatus: "off" });
    expect(await lists(narrow)).toBe(UNKNOWN);
    expect((await cat.admin.json("GET", "/list-service-accounts")).accounts).toHaveLength(2);
    expect(await cat.admin.json("GET", "/info-access-key", { query: { accessKey: wide.name } })).toMatchObject({
      parentUser: "cat",
      name: "wide",
      impliedPolicy: false,
    });
    await root.admin.json("PUT", "/set-user-status", { query: { accessKey: "cat", status: "disabled" } });
    expect([await lists(cat), await lists(wide)]).toEqual([UNKNOWN, UNKNOWN]);
  });

  test("gets nothing from a policy without statements, and is not freed by a mistake", async () => {
    const key = await root.addKey({ policy: READ });
    for (const policy of [[], { Statment: [] }, { Effect: "" }, { Version: 0 }]) {
      await expect(root.addKey({ policy })).rejects.toThrow("The policy is wrong");
      await expect(root.editKey(key.name, { newPolicy: policy })).rejects.toThrow("The policy is wrong");
    }
    await root.editKey(key.name, { newName: "renamed", newPolicy: null });
    expect([await lists(key), await writes(key)]).toEqual(["200", DENIED]);
    for (const policy of [{ Statement: [] }, { Version: "", Statement: [] }, { Version: "2012-10-17" }]) {
      await root.editKey(key.name, { newPolicy: policy });
      expect([await lists(key), await lists(await root.addKey({ policy }))]).toEqual([DENIED, DENIED]);
    }
    await root.editKey(key.name, { newPolicy: {} });
    expect([await writes(key), await writes(await root.addKey({ policy: null }))]).toEqual(["200", "200"]);
  });

  test("cannot free itself of its policy or its expiry, nor reach root", async () => {
    const dan = await root.addUser("dan", ...EVERYTHING);
    const [free, rootKey] = [await dan.addKey(), await root.addKey()];
    const policy = policyOf({ Effect: "Allow", Action: "admin:*ServiceAccount" });
    const expiring = await dan.addKey({ expiration: inMinutes(60) });
    for (const key of [
      await dan.addKey({ policy: READ }),
      await dan.addKey({ policy }),
      expiring,
      await dan.assumeRole(),
    ]) {
      await expect(key.addKey()).rejects.toThrow("AccessDenied");
      await expect(key.editKey(free.name, { newSecretKey: "now-i-know-it" })).rejects.toThrow("AccessDenied");
      await expect(key.editKey(key.name, { newPolicy: {}, newExpiration: inMinutes(999) })).rejects.toThrow(
        /AccessDenied|NoSuchAccessKey/,
      );
    }
    expect(await lists(await expiring.addKey({ expiration: inMinutes(30) }))).toBe("200");
    await expect(dan.addKey({ targetUser: root.name })).rejects.toThrow("only root");
    await expect(dan.editKey(rootKey.name, { newSecretKey: "now-i-know-it" })).rejects.toThrow("only root");
    await expect(dan.addKey({ accessKey: root.name })).rejects.toThrow("already taken");
    await expect(dan.addKey({ expiration: inMinutes(-1) })).rejects.toThrow("has passed");
  });

  test("of root's is narrowed like any other, and so is a session of root's", async () => {
    for (const key of [await root.addKey({ policy: READ }), await root.assumeRole({ Policy: JSON.stringify(READ) })]) {
      expect([await lists(key), await writes(key)]).toEqual(["200", DENIED]);
      await expect(key.addKey()).rejects.toThrow("AccessDenied");
    }
  });

  test("reads metrics only with admin:Prometheus", async () => {
    const key = await (await root.addUser("eve")).addKey();
    const token = await new SignJWT({ iss: "prometheus", sub: key.name })
      .setProtectedHeader({ alg: "HS512" })
      .sign(Buffer.from(key.keys.secretKey));
    const scrape = async () =>
      (await fetch(`${t.server.endpoint}/minio/v2/metrics/node`, { headers: { authorization: `Bearer ${token}` } }))
        .status;
    expect(await scrape()).toBe(403);
    await root.attach({ user: "eve" }, ["diagnostics"]);
    expect(await scrape()).toBe(200);
  });
});

describe("AssumeRole", () => {
  test("gives the caller's rights, narrowed by every policy on the way", async () => {
    const fay = await root.addUser("fay", allow("s3:*", "*"));
    const Policy = JSON.stringify(policyOf(...EVERYTHING));
    const key = await fay.addKey({ policy: READ });
    const sessions = [
      await fay.assumeRole(),
      await fay.assumeRole({ Policy: JSON.stringify(READ) }),
      await key.assumeRole({ Policy }),
    ];
    expect(await Promise.all(sessions.map(lists))).toEqual(["200", "200", "200"]);
    expect(await Promise.all(sessions.map(writes))).toEqual(["200", DENIED, DENIED]);
    await expect(sessions[1].assumeRole()).rejects.toMatchObject({ name: "AccessDenied" });
    expect((await fay.admin.json("GET", "/list-access-keys-bulk")).fay.stsKeys).toHaveLength(3);

    await fay.admin.json("DELETE", "/delete-service-account", { query: { accessKey: key.name } });
    expect(await Promise.all(sessions.map(lists))).toEqual(["200", "200", UNKNOWN]);
    await root.admin.json("POST", "/revoke-tokens/builtin", { query: { user: "fay", fullRevoke: true } });
    expect(await Promise.all([...sessions, fay].map(lists))).toEqual([UNKNOWN, UNKNOWN, UNKNOWN, "200"]);
  });

  test("gives a key that works only with its own token", async () => {
    const [one, other] = [await root.assumeRole(), await root.assumeRole()];
    const withToken = (person, sessionToken) => lists(new Person(t.server, { ...person.keys, sessionToken }));
    expect(await refusal(one.s3.listBuckets({}))).toBe("accepted");
    expect(await withToken(one, undefined)).toBe(UNKNOWN);
    expect(await withToken(one, other.keys.sessionToken)).toBe("400 InvalidToken");
    expect(await withToken(root, other.keys.sessionToken)).toBe("400 InvalidToken");
  });

  test("refuses what it cannot honour", async () => {
    expect(await refusal(root.assumeRole({ DurationSeconds: 899 }))).toBe("400 InvalidParameterValue");
    expect(await refusal(root.assumeRole({ Policy: "{" }))).toBe("400 MalformedPolicyDocumentException");
    expect(await refusal(root.assumeRole({ PolicyArns: [{ arn: "readonly" }] }))).toBe("501 NotImplemented");
    expect(await refusal(new Person(t.server, { accessKey: root.name, secretKey: "wrong" }).assumeRole())).toBe(
      "403 SignatureDoesNotMatch",
    );
    expect((await t.raw.send("POST", "/?Action=AssumeRole", { anonymous: true })).code).toBe("AccessDenied");
    expect((await t.raw.send("POST", "/?Action=AssumeRole")).code).toBe("AuthorizationHeaderMalformed");
  });
});
