import { expect, test } from "bun:test";
import { objectSlot, Space, SYSTEM_BUCKET } from "../../../src/drive/slot.ts";
import { Pacer } from "../../../src/services/pacer.ts";
import { FullPass } from "../../../src/services/scanner/full-pass.ts";
import { VirtualTime } from "../../simulation/virtual-time.ts";
import { BUCKET, MemorySet } from "./memory-set.ts";

const HOUR_MS = 3_600_000;
const SCHEDULE = { passIntervalMs: 24 * HOUR_MS, bitrotIntervalMs: 60 * HOUR_MS };

/** Each page takes a second. */
function setUp(schedule = SCHEDULE) {
  const time = new VirtualTime();
  const clock = time.clock();
  const rows = new MemorySet(4, clock);
  const createdAt = clock.now();
  const world = { rows, pages: [], passes: [], document: undefined };
  const host = {
    buckets: async () => [{ id: BUCKET, createdAt }],
    loadProgress: async () => world.document && JSON.parse(world.document),
    saveProgress: async ({ progress }) => Object.assign(world, { document: JSON.stringify(progress) }),
    logInfo: async ({ fields }) => world.passes.push({ ...fields, hour: Math.round(time.elapsedMs / HOUR_MS) }),
  };
  const visit = async (page) => {
    await time.sleep(1000);
    world.pages.push(page);
    return { checked: page.slots.length };
  };
  /** One life of a steward. */
  const runFor = (ms: number) => {
    const pacer = new Pacer({ quietRest: 0, busyRest: 0 }, clock);
    const options = { set: rows.set, address: { pool: 0, set: 0 }, schedule, visitors: [visit], host, pacer, clock };
    const stopped = new AbortController();
    time.after(ms, () => stopped.abort());
    return time.run(new FullPass({ ...options, reportFailure() {} }).run(stopped.signal), 2 * ms);
  };
  const visited = () => world.pages.flatMap(({ bucket, space, slots }) => slots.map(({ key }) => [bucket, space, key]));
  return Object.assign(world, { time, runFor, visited });
}

test("visits documents, objects, uploads and parts", async () => {
  const world = setUp();
  world.rows.write(objectSlot(SYSTEM_BUCKET, "buckets/b"), {});
  world.rows.put("object");
  world.rows.addUpload("upload", [1]);
  await world.runFor(25 * HOUR_MS);
  expect(world.visited()).toEqual([
    [SYSTEM_BUCKET, Space.objects, "buckets/b"],
    [BUCKET, Space.objects, "object"],
    [BUCKET, Space.uploads, "upload"],
    [BUCKET, Space.parts, "upload"],
  ]);
});

test("keeps both schedules although it is restarted more often than either", async () => {
  const world = setUp();
  for (let life = 0; life < 19; life++) await world.runFor(7 * HOUR_MS);
  expect(world.passes.map(({ hour, bitrot }) => `${hour}${bitrot ? " deep" : ""}`)).toEqual([
    "24",
    "48",
    "60 deep",
    "84",
    "108",
    "120 deep",
  ]);
});

test("never verifies blocks when that is off", async () => {
  const world = setUp({ ...SCHEDULE, bitrotIntervalMs: Number.POSITIVE_INFINITY });
  await world.runFor(100 * HOUR_MS);
  expect(world.passes.map(({ bitrot }) => bitrot)).toEqual([false, false, false, false]);
});

test("resumes near where it stopped, and waits out a lost quorum", async () => {
  const world = setUp();
  world.rows.fill(10_000, (index) => `key-${index}`);
  await world.runFor(24 * HOUR_MS + 30_000);
  expect(world.visited().length).toBeWithin(5000, 10_000);
  const setOnline = (online: boolean) => () => {
    for (const member of world.rows.set.members) member.online = online;
  };
  world.time.after(65_000, setOnline(false));
  world.time.after(300_000, setOnline(true));
  await world.runFor(HOUR_MS);
  expect(world.passes).toMatchObject([{ checked: 10_000 }]);
  expect(new Set(world.visited().map(String)).size).toBe(10_000);
  expect(world.visited().length).toBeLessThan(11_500);
});

test("a deep pass takes large objects a few at a time", async () => {
  const world = setUp({ ...SCHEDULE, bitrotIntervalMs: 2 * HOUR_MS });
  world.rows.fill(5, (index) => `key-${index}`, 100 * 2 ** 20);
  await world.runFor(3 * HOUR_MS);
  expect(world.pages.map(({ slots }) => slots.length).filter(Boolean)).toEqual([2, 2, 1]);
});
