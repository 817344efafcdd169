/** Directories over documents in memory, where a crash can be put between any two writes. */
import { describe, expect, test } from "bun:test";
import { hash } from "node:crypto";
import { systemClock } from "../../src/common/clock.ts";
import { BunkerError } from "../../src/common/errors.ts";
import { Directory } from "../../src/iam/directory/directory.ts";
import { ownerOf } from "../../src/iam/directory/users.ts";
import { rootIdentity } from "../../src/iam/keyring.ts";
import { KmsKey } from "../../src/iam/kms.ts";
import { TokenService } from "../../src/iam/sts.ts";

const HOUR = 3600_000;
const unavailable = () => new BunkerError("ServiceUnavailable", "No quorum.");
const kms = (fill: number) => KmsKey.parse(`key-${fill}:${Buffer.alloc(32, fill).toString("base64")}`);
const userNamed = (name: string) => ({ name, isGroup: false, isLdap: false });

class World {
  texts = new Map<string, string>();
  now = Date.UTC(2030, 0, 1);
  writesLeft = Number.POSITIVE_INFINITY;
  isReadable = true;

  async read(name: string) {
    if (!this.isReadable) throw unavailable();
    const text = this.texts.get(name);
    return text && { value: JSON.parse(text), etag: hash("md5", text) };
  }

  async write(name: string, value: object | undefined, { ifMatch, ifNoneMatch } = {}) {
    if (this.writesLeft-- <= 0) throw unavailable();
    const old = this.texts.get(name);
    if ((ifNoneMatch && old) || (ifMatch && ifMatch[0] !== hash("md5", old ?? ""))) {
      throw new BunkerError("PreconditionFailed", "Overtaken.");
    }
    if (value) this.texts.set(name, JSON.stringify(value));
    else this.texts.delete(name);
  }

  remove(name: string, conditions) {
    return this.write(name, undefined, conditions);
  }

  async names(prefix: string) {
    return [...this.texts.keys()].flatMap((name) => (name.startsWith(prefix) ? name.slice(prefix.length) : [])).sort();
  }

  node(kmsKey?: KmsKey) {
    // Like the real cache, it hands out one read until the document changes.
    const kept = new Map();
    const read = (name: string) => {
      const state = `${name} ${this.isReadable} ${this.texts.get(name)}`;
      return kept.get(state) ?? kept.set(state, this.read(name)).get(state);
    };
    const documentCache = { read, change: (_name, write) => write(this) };
    const root = rootIdentity({ accessKey: "root", secretKey: "root-password" });
    const clock = { ...systemClock, now: () => this.now };
    return new Directory({
      store: { documents: this, documentCache },
      clock,
      kmsKey,
      providers: { openId: [] },
      root: () => root,
    });
  }
}

async function sessionOf(directory: Directory, accessKey: string) {
  const { credentials } = await new TokenService(directory).assumeRole(
    { identity: await directory.find(accessKey) },
    {},
  );
  return () => directory.find(credentials.accessKey, credentials.sessionToken);
}

async function withAlice(kmsKey?: KmsKey) {
  const world = new World();
  const directory = world.node(kmsKey);
  await directory.users.put("alice", "alice-secret", true);
  await directory.groups.add("team", ["alice"]);
  await directory.policies.attach(userNamed("alice"), ["readwrite"]);
  const owner = ownerOf(await directory.users.get("alice"));
  await directory.accessKeys.create("alice-key", owner, { secretKey: "key-secret", expiresAt: world.now + HOUR / 2 });
  return { world, directory, session: await sessionOf(directory, "alice") };
}

test.each([1, 2, 3, 4, 5, 6, 7])(
  "a user whose removal crashed after %d writes leaves a namesake nothing",
  async (writes) => {
    const { world, directory, session } = await withAlice();
    world.writesLeft = writes;
    await directory.users.remove("alice").catch((error) => expect(error.code).toBe("ServiceUnavailable"));
    world.writesLeft = Number.POSITIVE_INFINITY;
    await directory.users.put("alice", "alice-secret", true);

    const alice = await directory.find("alice");
    expect(alice).toMatchObject({ groups: [], policies: [] });
    expect([await directory.find("alice-key"), await session()]).toEqual([undefined, undefined]);
    expect(await directory.accessKeys.ownedBy(alice.owner)).toEqual([]);
    expect(await directory.groups.members(await directory.groups.get("team"))).toEqual([]);
    expect(await directory.policies.holders("readwrite")).toEqual([]);
    await directory.tidy();
    expect(await world.names("iam/keys/")).toEqual(["alice"]);
  },
);

test("an index entry whose record was never written is ignored, and later removed", async () => {
  const { world, directory } = await withAlice();
  const before = await world.names("iam/");
  world.writesLeft = 1;
  await expect(directory.policies.attach(userNamed("alice"), ["readonly"])).rejects.toThrow("No quorum");
  world.writesLeft = Number.POSITIVE_INFINITY;
  expect(await directory.policies.holders("readonly")).toEqual([]);
  expect(await world.names("iam/")).toHaveLength(before.length + 1);
  world.now += 25 * HOUR;
  await directory.policies.holders("readonly");
  expect(await world.names("iam/")).toEqual(before);
});

test("changes from several nodes at once all hold", async () => {
  const { world, directory } = await withAlice();
  const names = ["a", "b", "c", "d", "e", "f"];
  await Promise.all(names.map((name) => world.node().groups.add(name, ["alice"])));
  expect((await directory.find("alice")).groups.toSorted()).toEqual([...names, "team"]);
  const claims = [
    directory.users.put("name", "a-user-secret", true),
    world.node().accessKeys.create("name", { type: "root" }, { secretKey: "a-key-secret" }),
  ];
  expect((await Promise.allSettled(claims)).map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
});

test("what cannot be read or understood is a 503, and root still works", async () => {
  const { world, directory } = await withAlice();
  world.texts.set("iam/groups/team", JSON.stringify({ format: 2 }));
  await expect(directory.find("alice")).rejects.toMatchObject({ code: "ServiceUnavailable" });
  world.isReadable = false;
  await expect(directory.find("alice-key")).rejects.toMatchObject({ code: "ServiceUnavailable" });
  expect(await directory.find("x".repeat(5000))).toBeUndefined();
  expect((await directory.find("root")).kind).toBe("root");
});

test("keys and sessions expire, and expired sessions leave nothing behind", async () => {
  const { world, directory, session } = await withAlice();
  const ofKey = await sessionOf(directory, "alice-key");
  expect(await ofKey()).toBe(await ofKey());
  world.now += HOUR / 2;
  expect(await directory.find("alice-key")).toBeUndefined();
  await expect(ofKey()).rejects.toMatchObject({ code: "ExpiredToken" });
  world.now += HOUR / 3;
  await directory.sessions.removeExpired();
  expect(await world.names("iam/sessions/")).toEqual([(await session()).accessKey]);
  world.now += HOUR;
  await directory.sessions.removeExpired();
  expect([...world.texts.keys()].filter((name) => name.includes("sessions/"))).toEqual([]);
});

test("a new secret ends a user's sessions, and the same one does not", async () => {
  const { directory, session } = await withAlice();
  await directory.users.put("alice", "alice-secret", true);
  expect((await session()).user).toBe("alice");
  await directory.users.put("alice", "another-secret", true);
  expect(await session()).toBeUndefined();
  expect((await directory.find("alice-key")).user).toBe("alice");
});

describe("a KMS key", () => {
  const stored = (world: World) => [...world.texts.values()].join();

  test("that is set later seals the secrets from before", async () => {
    const { world, session } = await withAlice();
    const { secretKey, secretId } = await session();
    expect(stored(world)).toContain("alice-secret");
    const sealing = world.node(kms(1));
    await sealing.tidy();
    for (const secret of ["alice-secret", "key-secret", secretKey]) expect(stored(world)).not.toContain(secret);
    expect(await sealing.find("alice")).toMatchObject({ secretKey: "alice-secret", secretId });
  });

  test.each([
    ["is not set", undefined],
    ["holds another key", kms(2)],
  ])("that %s reads and stores no secret until the old ones are gone", async (cause, key) => {
    const { world } = await withAlice(kms(1));
    const lost = world.node(key);
    const message = `encrypted with the KMS key "key-1", but BUNKER_KMS_SECRET_KEY ${cause}`;
    await expect(lost.find("alice")).rejects.toThrow(message);
    await expect(lost.users.put("bob", "bob-secret", true)).rejects.toThrow(message);
    await lost.users.remove("alice");
    await lost.users.put("bob", "bob-secret", true);
    expect((await lost.find("bob")).secretKey).toBe("bob-secret");
  });

  test("opens a value only where it was sealed", () => {
    const sealed = kms(1).seal(Buffer.from("secret"), "here");
    expect([String(kms(1).open(sealed, "here")), kms(1).open(sealed, "there")]).toEqual(["secret", undefined]);
    expect(["short:YQ==", Buffer.alloc(32).toString("base64")].map(KmsKey.parse)).toEqual([undefined, undefined]);
  });
});
