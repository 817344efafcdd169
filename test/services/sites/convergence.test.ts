import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { ownerOf } from "../../../src/iam/directory/users.ts";
import { MemorySite, POLICY, settle } from "./site.ts";

const HOUR = 3600_000;
const user = (name: string) => ({ name, isGroup: false, isLdap: false });
const ldapUser = { name: "cn=zoe,dc=test", isGroup: false, isLdap: true };

/** Two sites that know Ann. The second's clock is a year ahead. */
async function pair() {
  const sites = [new MemorySite(1), new MemorySite(2, 9000 * HOUR)];
  await sites[0].directory.users.put("ann", "first-secret", true);
  await settle(...sites);
  return [...sites, ...sites.map(({ directory }) => directory)] as const;
}

async function addKey({ users, accessKeys }, name: string, owner = "ann") {
  await accessKeys.create(name, ownerOf(await users.get(owner)), { secretKey: `${name}-secret` });
}

describe("changes at two sites", () => {
  test("a later one wins although its site's clock is behind", async () => {
    const [a, b, atA, atB] = await pair();
    await atB.users.put("ann", "second-secret", true);
    await settle(a, b);
    await atA.users.put("ann", "third-secret", true);
    await settle(a, b);
    expect((await atB.find("ann")).secretKey).toBe("third-secret");
  });

  test("attaching a policy does not enable a user again, and attachments add up", async () => {
    const [a, b, atA, atB] = await pair();
    await atA.users.change("ann", () => ({ enabled: false }));
    for (const holder of [user("ann"), ldapUser]) {
      await atA.policies.attach(holder, ["readonly"]);
      await atB.policies.attach(holder, ["writeonly"]);
    }
    await settle(a, b);
    expect(await atB.users.get("ann")).toMatchObject({ enabled: false, policies: ["readonly", "writeonly"] });
    expect(await atA.resolver.ldapPolicies([ldapUser.name])).toEqual(["readonly", "writeonly"]);

    await atA.policies.detach(ldapUser, ["readonly", "writeonly"]);
    await atB.policies.attach(ldapUser, ["diagnostics"]);
    await settle(a, b);
    expect(await atA.resolver.ldapPolicies([ldapUser.name])).toEqual(["diagnostics"]);
  });

  test("an edit or a new key does not bring a removed user back, and the name can be used again", async () => {
    const [a, b, atA, atB] = await pair();
    await atA.users.remove("ann");
    await atB.policies.attach(user("ann"), ["readwrite"]);
    await addKey(atB, "late-key");
    await settle(b, a);
    expect([await a.records(), await b.records()]).toEqual([[], []]);

    await atA.users.put("ann", "another-secret", true);
    await settle(a, b);
    expect(await atB.users.get("ann")).toMatchObject({ policies: [] });
  });

  test("two users of one name do not pool their rights, and two groups pool their members", async () => {
    const [a, b, atA, atB] = await pair();
    await atA.users.put("bob", "secret-at-a", true);
    await atA.policies.attach(user("bob"), ["consoleAdmin"]);
    await atA.groups.add("team", ["ann"]);
    await atB.users.put("bob", "secret-at-b", true);
    await atB.groups.add("team", ["bob"]);
    await settle(a, b);
    expect(await atA.find("bob")).toMatchObject({ secretKey: "secret-at-b", policies: [] });
    for (const { groups } of [atA, atB]) expect(await groups.members(await groups.get("team"))).toEqual(["ann", "bob"]);
  });

  test("somebody who first signed in with LDAP at both keeps all their keys", async () => {
    const [a, b, atA, atB] = await pair();
    for (const [at, name] of [
      [atA, "key-a"],
      [atB, "key-b"],
    ]) {
      const owner = await at.ldapPeople.remember({ dn: ldapUser.name, login: "zoe", groups: [], entryId: "1" });
      await at.accessKeys.create(name, owner, { secretKey: "zoes-secret" });
    }
    await settle(a, b);
    for (const at of [atA, atB]) for (const key of ["key-a", "key-b"]) expect((await at.find(key)).login).toBe("zoe");
  });
});

test("a key waits for its owner, so that it is not cleared away as an orphan", async () => {
  const [a, b, atA, atB] = await pair();
  await atA.users.put("bob", "bobs-secret", true);
  await addKey(atA, "bobs-key", "bob");
  expect(await a.tell(b, (path) => path.endsWith("bobs-key"))).toEqual(["OwnerMissing"]);
  await atB.tidy();
  await settle(b, a);
  expect((await atB.find("bobs-key")).user).toBe("bob");
});

test("root's keys stay local, and nothing from elsewhere takes their names", async () => {
  const [a, b, atA, atB] = await pair();
  await atB.accessKeys.create("roots-key", { type: "root" }, { secretKey: "roots-secret" });
  await settle(a, b);
  await addKey(atA, "roots-key");
  await addKey(atA, "root2");
  expect(await a.tell(b)).toEqual(["NameTaken", "NameTaken"]);
  await atA.users.remove("ann");
  await settle(a, b);
  expect((await atB.find("roots-key")).secretKey).toBe("roots-secret");
});

test("secrets are stored sealed only, and a session is forgotten once it has expired", async () => {
  const [a, b] = [new MemorySite(1), new MemorySite(2)];
  await a.directory.users.put("ann", "first-secret", true);
  const owner = ownerOf(await a.directory.users.get("ann"));
  const session = await a.directory.sessions.create({ owner, expiresAt: a.now + HOUR });
  await settle(a, b);
  expect((await b.directory.find(session.accessKey, session.sessionToken)).secretKey).toBe(session.secretKey);
  expect([...a.texts.values(), ...b.texts.values()].join()).not.toContain("first-secret");

  b.now += 2 * HOUR;
  await b.directory.sessions.removeExpired();
  await b.digests();
  await a.tell(b);
  expect([...b.texts.keys()].filter((name) => name.includes(session.accessKey))).toEqual([]);
});

test("a site that is linked again takes the deletions that it missed, and passes on none from meanwhile", async () => {
  const [a, b, atA, atB] = await pair();
  await atA.users.put("bob", "bobs-secret", true);
  await settle(a, b);
  await atA.users.remove("ann");
  await atB.users.remove("bob");
  await b.ledger.forgetMissing();
  await settle(b, a);
  expect((await atB.users.list()).map(({ name }) => name)).toEqual(["bob"]);
});

const CHANGES = {
  "a new user": (at) => at.users.put("bob", "bobs-secret", true),
  "an edit": (at) => at.policies.attach(user("ann"), ["readwrite"]),
  "a removal": (at) => at.users.remove("ann"),
  "a replacement": (at) => at.users.remove("ann").then(() => at.users.put("ann", "other-secret", true)),
  "a mapping": (at) => at.policies.attach(ldapUser, ["readwrite"]),
};

test.each(Object.entries(CHANGES))(
  "%s that is cut off at any write never counts as a local change",
  async (_, change) => {
    for (let writes = 0, isCut = true; isCut; writes++) {
      const [a, b, atA] = await pair();
      await change(atA);
      const before = await a.digests();
      b.writesLeft = writes;
      isCut = (await a.tell(b)).length > 0;
      b.writesLeft = Number.POSITIVE_INFINITY;
      await settle(b, a);
      expect(await a.digests()).toEqual(before);
      expect(await b.records()).toEqual(await a.records());
    }
  },
);

test("three sites agree after any changes, crashes and lost messages, and no removed user returns", async () => {
  const actions = [
    (at, name, text) => at.users.put(name, `secret-${text}`, true),
    (at, name) => at.users.change(name, ({ enabled }) => ({ enabled: !enabled })),
    (at, name, text) => at.policies.attach(user(name), [text]),
    (at, name, text) => at.policies.detach(user(name), [text]),
    (at, _, text) => at.policies.put(text, POLICY),
    (at, _, text) => at.policies.remove(text),
    (at, _, text) => at.policies.attach(ldapUser, [text]),
    (at, _, text) => at.policies.detach(ldapUser, [text]),
    (at, name, text) => at.groups.add(text, [name]),
    (at, name, text) => at.groups.removeMembers(text, [name]),
    (at, _, text) => at.groups.remove(text),
    (at, name, text) => addKey(at, `key-${text}`, name),
    async (at, _, text) => at.accessKeys.discard([await at.accessKeys.get(`key-${text}`)]),
  ];
  const step = fc.record({
    site: fc.nat(2),
    action: fc.constantFrom(...actions, "remove", "remove", ...Array(6).fill("tell")),
    name: fc.constantFrom("ann", "bob"),
    text: fc.constantFrom("one", "two"),
    hops: fc.constantFrom(1, 2),
    writes: fc.option(fc.nat(6), { freq: 2 }),
  });
  const run = async (steps) => {
    const sites = [-HOUR, 0, HOUR].map((skewMs, number) => new MemorySite(number, skewMs));
    const removed = [];
    for (const { site, action, name, text, hops, writes } of steps) {
      const [here, there] = [sites[site], sites[(site + hops) % 3]];
      if (action === "tell") {
        there.writesLeft = writes ?? Number.POSITIVE_INFINITY;
        await here.tell(there);
        there.writesLeft = Number.POSITIVE_INFINITY;
      } else if (action === "remove") {
        // A node looks at its items as it starts.
        await here.digests();
        const found = await here.directory.users.find(name);
        if (found) removed.push(await here.directory.users.remove(name).then(() => found.id));
      } else {
        await action(here.directory, name, text).catch((error) => expect(error.code).toStartWith("XMinio"));
      }
    }
    await settle(...sites);
    const [first, ...others] = await Promise.all(sites.map((site) => site.records()));
    expect(others).toEqual([first, first]);
    expect(first.filter(({ id }) => removed.includes(id))).toEqual([]);
  };
  const numRuns = Number(process.env.BUNKER_TEST_SITE_RUNS ?? 60);
  const seed = process.env.BUNKER_TEST_SITE_RUNS ? undefined : 1;
  await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 60, size: "max" }), run), {
    numRuns,
    seed,
  });
});
