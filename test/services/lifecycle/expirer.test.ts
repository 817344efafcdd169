import { expect, test } from "bun:test";
import { tombstone } from "../../../src/drive/record.ts";
import { objectSlot } from "../../../src/drive/slot.ts";
import { versionIdOf } from "../../../src/drive/version-ids.ts";
import { Expirer } from "../../../src/services/lifecycle/expirer.ts";
import { lifecycleHost } from "../../../src/services/lifecycle/host.ts";
import { DAY_MS, LIFECYCLE } from "../../../src/services/lifecycle/rules.ts";
import { Store } from "../../../src/store/store.ts";
import { VirtualTime } from "../../simulation/virtual-time.ts";
import { inWorld } from "../../simulation/world.ts";
import { BUCKET, MemorySet } from "../scanner/memory-set.ts";

const HOUR_MS = DAY_MS / 24;
const rule = (prefix, actions) => ({ id: prefix, enabled: true, filter: { prefix }, ...actions });
const EXPIRE = { expiration: { days: 1 } };

/** The clock starts at 08:00 UTC, and each page takes `pageMs`. Unless given a time, what is written is from 1970. */
class Bench {
  readonly time = new VirtualTime();
  readonly clock = this.time.clock();
  readonly memory = new MemorySet(1, this.clock);
  readonly removed = [];
  lifecycle = { rules: [], updatedAt: 1 };
  listings = 0;
  pageMs = 1;
  saved;
  #stamps = 0;

  addVersion(key, fields = {}, isNull = false) {
    const born = (++this.#stamps).toString(16).padStart(24, "0");
    const version = isNull ? "" : versionIdOf(born);
    this.memory.write(objectSlot(BUCKET, key, version), { ...tombstone(born, 0), kind: "value", ...fields });
    return version;
  }

  readonly #host = {
    buckets: async () => {
      this.listings++;
      return this.lifecycle.rules.length > 0 ? [{ name: "b", id: BUCKET, lifecycle: this.lifecycle }] : [];
    },
    expire: async ({ candidates }) =>
      candidates.map((candidate) => {
        this.removed.push({ ...candidate, at: this.clock.now() });
        this.memory.write(objectSlot(BUCKET, candidate.key, candidate.version));
        return "removed";
      }),
    loadProgress: async () => structuredClone(this.saved),
    saveProgress: async ({ progress }) => {
      this.saved = structuredClone(progress);
    },
  };

  /** Runs a node from its start, and says how many versions it read. */
  async run(durationMs, meanwhile = async () => {}) {
    const { time, clock } = this;
    const failures = [];
    const pacer = { run: (work) => time.sleep(this.pageMs).then(work) };
    const reportFailure = (_, error) => failures.push(error);
    const expirer = new Expirer({ host: this.#host, dayMs: DAY_MS, pacer, clock, reportFailure });
    const stopped = new AbortController();
    time.after(durationMs, () => stopped.abort());
    const running = expirer.run(this.memory.set, { pool: 0, set: 0 }, stopped.signal);
    await time.run(Promise.all([running, meanwhile()]), 2 * durationMs);
    expect(failures).toEqual([]);
    return expirer.counters.versionsScanned;
  }
}

test("without rules only the buckets are listed, once an hour", async () => {
  const bench = new Bench();
  bench.memory.fill(10, String);
  await bench.run(9.5 * HOUR_MS);
  expect([bench.listings, bench.memory.rowsRead, bench.saved]).toEqual([10, 0, undefined]);
});

test("only the named prefixes are read, once each, and no versions that no rule is about", async () => {
  const bench = new Bench();
  for (const prefix of ["a/", "b/", "b/c/", "d/"]) bench.memory.fill(600, (index) => prefix + index);
  for (let count = 0; count < 3000; count++) bench.addVersion("e");
  const off = { ...rule("d/", EXPIRE), enabled: false };
  bench.lifecycle.rules = [rule("b/c/", EXPIRE), rule("b/", { expiration: { days: 1e6 } }), off, rule("e", EXPIRE)];
  expect(await bench.run(HOUR_MS / 2)).toBe(1200 + 500);
  expect(bench.removed.map(({ key }) => key.slice(0, 4))).toEqual([...Array(600).fill("b/c/"), "e"]);
});

test("a key's history is followed across pages, wherever its null version ranks", async () => {
  const bench = new Bench();
  const ids = Array.from({ length: 1300 }, (_, at) => bench.addVersion("k", { legalHold: at === 700 }, at === 400));
  for (let count = 0; count < 700; count++) bench.addVersion("m", { kind: "deleteMarker" });
  bench.lifecycle.rules = [
    rule("k", { noncurrentExpiration: { days: 1, keep: 2 } }),
    rule("m", { noncurrentExpiration: { days: 1 }, expiration: { loneMarkers: true } }),
  ];
  await bench.run(HOUR_MS / 2);
  const { k, m } = Object.groupBy(bench.removed, ({ key }) => key);
  const expected = ids.flatMap((id, at) => (at === 700 || at > 1296 ? [] : [[id, ids[at < 700 ? 700 : 1297]]]));
  expect(k.map(({ version, successor }) => [version, successor])).toEqual(expected.reverse());
  expect(m.map(({ role }) => role)).toEqual([...Array(699).fill("noncurrent"), "loneMarker"]);
});

test("a version's days count from its successor, and end at midnight", async () => {
  const bench = new Bench();
  bench.addVersion("k");
  bench.addVersion("k", { modifiedAt: bench.clock.now() });
  bench.lifecycle.rules = [rule("", { noncurrentExpiration: { days: 1 } })];
  const due = bench.clock.now() + (16 + 24) * HOUR_MS;
  await bench.run(2 * DAY_MS);
  expect(bench.removed.map(({ at }) => Math.floor((at - due) / 1000))).toEqual([0]);
});

test("a long walk resumes after a restart, rests, and starts over for new rules and at midnight", async () => {
  const bench = new Bench();
  bench.memory.fill(2200, String);
  bench.lifecycle.rules = [rule("", { expiration: { days: 1e6 } })];
  bench.pageMs = HOUR_MS / 2;
  expect(await bench.run(1.2 * HOUR_MS)).toBe(1000);
  // The key at the bookmark is read again.
  expect(await bench.run(4 * HOUR_MS)).toBe(1201);
  expect(await bench.run(2 * HOUR_MS)).toBe(0);
  bench.lifecycle.updatedAt++;
  expect(await bench.run(7 * HOUR_MS)).toBe(2200);
  expect(await bench.run(5 * HOUR_MS)).toBe(2200);
});

test("a candidate is held against the rules that its bucket has at the delete", async () => {
  const deletions = [];
  const outcomeUnder = async (rules, id = BUCKET) => {
    const store = {
      buckets: { get: async () => ({ id, settings: LIFECYCLE.to(rules && { rules }) }) },
      deleteIn: async (_, deletion) => deletions.push(deletion),
    };
    const host = lifecycleHost({ store, clock: new VirtualTime().clock(), stopping: new AbortController().signal });
    const seen = { role: "noncurrent", key: "k", version: "v", born: "b", since: 0, successor: "", newerNoncurrent: 3 };
    return (await host.expire({ bucket: { name: "b", id: BUCKET }, candidates: [seen] }))[0];
  };
  const keeping = (keep) => [rule("", { noncurrentExpiration: { days: 1, keep } })];
  expect(await outcomeUnder(undefined)).toBe("spared");
  expect(await outcomeUnder(keeping(4))).toBe("spared");
  expect(await outcomeUnder([rule("", { noncurrentExpiration: { days: 1e6 } })])).toBe("spared");
  expect(await outcomeUnder(keeping(3), BUCKET + 1)).toBe("spared");
  expect(await outcomeUnder(keeping(3))).toBe("removed");
  const sighting = { version: "v", born: "b", standing: { successor: "", newerVersions: 4 } };
  expect(deletions).toEqual([{ key: "k", version: "v", sighting }]);
});

test.each([
  [{}, []],
  [{ versioning: "Enabled" }, ["value", "deleteMarker"]],
])("an object whose bucket gets the settings %j during its delete leaves %j", (change, kinds) =>
  inWorld({ nodes: 1 }, async (world) => {
    const [node] = world.nodes;
    const clock = world.time.clock();
    const dispatcher = { owner: () => node.service, locate: async (slot) => ({ pool: 0, slot }) };
    const store = new Store({ dispatcher, arena: node.set.context.arena, clock, peers: () => [] });
    const before = { name: "b", id: BUCKET, epoch: 0, settings: LIFECYCLE.to({ rules: [rule("", EXPIRE)] }) };
    store.buckets.get = async () => before;
    store.documents.read = async () => ({
      value: { ...before, epoch: 1, settings: { ...before.settings, ...change } },
    });
    await node.put("k", world.bytes(9));
    const [{ record }] = await node.list({ seal: 0 });

    const host = lifecycleHost({ store, clock, stopping: new AbortController().signal });
    const candidates = [{ role: "current", key: "k", version: "", born: record.born, since: 0 }];
    expect(await host.expire({ bucket: before, candidates })).toEqual(["removed"]);
    expect((await node.list()).map((entry) => entry.record.kind)).toEqual(kinds);
  }),
);
