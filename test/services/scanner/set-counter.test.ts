import { expect, test } from "bun:test";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, truncateSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { systemClock as clock } from "../../../src/common/clock.ts";
import { objectSlot } from "../../../src/drive/slot.ts";
import { Pacer } from "../../../src/services/pacer.ts";
import { UsageCache } from "../../../src/services/scanner/cache.ts";
import { cachePath, readCache, writeCache } from "../../../src/services/scanner/cache-file.ts";
import { END_OF_KEYS } from "../../../src/services/scanner/key-ranges.ts";
import { SetCounter } from "../../../src/services/scanner/set-counter.ts";
import { UsageTree } from "../../../src/services/scanner/tree.ts";
import { flipByte } from "../../support/drives.ts";
import { until } from "../../support/until.ts";
import { BUCKET, MemorySet } from "./memory-set.ts";
import { figuresIn } from "./model.ts";

const PACE = { cycleMs: 10, idleCycleMs: 10, quietRest: 0, busyRest: 0 };
const OBJECTS = 3000;

/** Four drives, of which two are this node's. */
class Fixture extends MemorySet {
  readonly root = mkdtempSync(join(tmpdir(), "bunker-test-"));
  readonly drives = ["first", "second"].map((name) => join(this.root, name));
  readonly failures: string[] = [];
  counter: SetCounter;
  counters;
  #stop: () => Promise<void>;

  constructor() {
    super(4);
    for (const drive of this.drives) mkdirSync(dirname(cachePath(drive)), { recursive: true });
    this.fill(OBJECTS, (index) => `${index % 30}/${index}`);
  }

  start({ name = "set", pace = PACE } = {}) {
    const names = [
      "objectsScanned",
      "versionsScanned",
      "directoriesScanned",
      "bucketScansStarted",
      "bucketScansFinished",
    ];
    this.counters = Object.fromEntries(names.map((counter) => [counter, 0]));
    this.counter = new SetCounter({
      set: this.set,
      duty: () => ({ name, drives: this.drives }),
      pace,
      pacer: new Pacer(pace, clock),
      counters: this.counters,
      clock,
      reportFailure: (_chore, error) => this.failures.push(error.code ?? error.message),
    });
    const stopped = new AbortController();
    const running = this.counter.run(stopped.signal);
    this.#stop = () => {
      stopped.abort();
      return running;
    };
    return this.caughtUp();
  }

  stop() {
    return this.#stop();
  }

  /** Returns how many objects were read since the last call. */
  async caughtUp() {
    const now = clock.now();
    await until(() => expect(this.counter.summary(BUCKET)?.scannedAt).toBeGreaterThan(now));
    expect(figuresIn(this.counter.summary(BUCKET).totals)).toEqual(this.model.figures(this.model.keys()));
    const { objectsScanned } = this.counters;
    this.counters.objectsScanned = 0;
    return objectsScanned;
  }

  saved(drive = this.drives[0]) {
    return until(async () => {
      const cache = new UsageCache(await readCache(drive, "set"));
      expect(new UsageTree(cache, BUCKET).summary(0)?.totals.objects).toBe(this.model.keys().length);
    });
  }

  async [Symbol.asyncDispose]() {
    await this.stop();
    rmSync(this.root, { recursive: true, force: true, maxRetries: 10 });
  }
}

test("counts what was there, and then only what changes", async () => {
  await using fixture = new Fixture();
  expect(await fixture.start()).toBe(OBJECTS);
  expect(fixture.counters).toMatchObject({ versionsScanned: OBJECTS, bucketScansStarted: 1, bucketScansFinished: 1 });
  expect(await fixture.caughtUp()).toBe(0);
  fixture.put("7/new", 50);
  expect(await fixture.caughtUp()).toBe(101);
  fixture.removeAll("");
  await fixture.caughtUp();
  expect(fixture.failures).toEqual([]);
});

test("needs no rescan while a read quorum of logs is unbroken, and rescans when it is not", async () => {
  await using fixture = new Fixture();
  await fixture.start();
  fixture.put("7/first");
  fixture.reopen(0, 1);
  expect(await fixture.caughtUp()).toBe(101);
  fixture.put("8/lost-from-the-logs");
  fixture.reopen(0, 1, 2);
  expect(await fixture.caughtUp()).toBe(OBJECTS + 2);
});

test("works with half the drives, waits with fewer, and catches up afterwards", async () => {
  await using fixture = new Fixture();
  const { members } = fixture.set;
  await fixture.start();
  members[0].online = false;
  fixture.put("7/first");
  members[1].filling = true;
  expect(await fixture.caughtUp()).toBe(101);
  fixture.put("8/second");
  members[2].online = false;
  await until(() => expect(fixture.failures).toContain("ServiceUnavailable"));
  expect(fixture.counter.summary(BUCKET).totals.objects).toBe(OBJECTS + 1);
  members[0].online = true;
  expect(await fixture.caughtUp()).toBe(101);
});

test("a bucket that cannot be read holds up no other, and its figures do not claim to be fresh", async () => {
  await using fixture = new Fixture();
  for (const { drive } of fixture.set.members) {
    const { scan } = drive;
    drive.scan = (request) => (request.bucket === 1 ? Promise.reject(new Error("Unreadable")) : scan(request));
  }
  fixture.write(objectSlot(1, "key"), { size: 1 });
  await fixture.start();
  expect(fixture.failures).toContain("ServiceUnavailable");
  expect(fixture.counter.summary(1)).toBeUndefined();
});

test("a doubt has a range counted again, which mends what no log told of", async () => {
  await using fixture = new Fixture();
  await fixture.start();
  for (const member of fixture.set.members) member.online = false;
  fixture.put("9/unheard-of");
  for (const member of fixture.set.members) member.online = true;
  fixture.counter.doubt([BUCKET, "9", END_OF_KEYS]);
  expect(await fixture.caughtUp()).toBe(101);
});

test("a query starts the next cycle, however far off that is", async () => {
  await using fixture = new Fixture();
  const pace = { ...PACE };
  await fixture.start({ pace });
  pace.idleCycleMs = pace.cycleMs = 3_600_000;
  await until(async () => {
    const before = fixture.counter.summary(BUCKET).scannedAt;
    await Bun.sleep(600);
    expect(fixture.counter.summary(BUCKET).scannedAt).toBe(before);
  });
  fixture.put("7/new");
  await fixture.counter.freshen();
  await until(() => expect(fixture.counter.summary(BUCKET).totals.objects).toBe(OBJECTS + 1));
});

test("resumes from its cache, with the changes made while it was away", async () => {
  await using fixture = new Fixture();
  await fixture.start();
  await fixture.saved();
  await fixture.stop();
  fixture.put("7/meanwhile");
  expect(await fixture.start()).toBe(101);
});

test.each([
  ["deleted", (path) => rmSync(path)],
  ["cut short", (path) => truncateSync(path, 9000)],
  ["emptied", (path) => truncateSync(path, 0)],
  ["changed in one bit", (path) => flipByte(path, readFileSync(path).length - 20)],
])("a cache that is %s is rebuilt, running or not", async (_, damage) => {
  await using fixture = new Fixture();
  await fixture.start();
  await fixture.saved();
  damage(cachePath(fixture.drives[0]));
  await fixture.saved();
  await fixture.stop();
  fixture.drives.pop();
  damage(cachePath(fixture.drives[0]));
  expect(await fixture.start()).toBe(OBJECTS);
  await fixture.saved();
});

test("the cache of another set, or of a newer release, is not used", async () => {
  await using fixture = new Fixture();
  await fixture.start();
  await fixture.saved();
  await fixture.stop();
  const image = await readCache(fixture.drives[0], "set");
  expect(await fixture.start({ name: "another set" })).toBe(OBJECTS);
  await fixture.stop();
  image.writeUInt32BE(99, 60);
  await until(async () => expect(await writeCache(fixture.drives[0], "set", image)).toBeString());
  expect(await fixture.start()).toBe(OBJECTS);
});

test("moves its cache off a wiped drive, and makes no folder there", async () => {
  await using fixture = new Fixture();
  const [first, second] = fixture.drives;
  await fixture.start();
  await fixture.saved();
  rmSync(dirname(cachePath(first)), { recursive: true, maxRetries: 10 });
  await fixture.saved(second);
  expect(existsSync(dirname(cachePath(first)))).toBe(false);
});
