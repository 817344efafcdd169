/** The real queue over real files, with the threads replaced by callers that can hang or find their disk full. */
import { afterEach, expect, test } from "bun:test";
import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { systemClock } from "../../../src/common/clock.ts";
import { BunkerError } from "../../../src/common/errors.ts";
import { createLog } from "../../../src/common/log.ts";
import { queueFileService } from "../../../src/services/events/queue/file.ts";
import { EventQueue } from "../../../src/services/events/queue/queue.ts";
import { temporaryFolder } from "../../support/process.ts";

const cleanups = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

async function setUp(driveCount: number) {
  const root = await temporaryFolder();
  cleanups.push(() => rmSync(root, { recursive: true }));
  const drives = Array.from({ length: driveCount }, (_, at) => ({
    path: join(root, `${at}`),
    online: true,
    fault: undefined,
  }));
  for (const { path } of drives) mkdirSync(join(path, ".bunker.sys"), { recursive: true });
  const [lines, calls, timers] = [[], [], new Set<{ at: number; action(): void }>()];
  let now = 0;
  const clock = {
    ...systemClock,
    now: () => 1e12 + now,
    monotonic: () => now,
    after(delayMs, action) {
      const timer = { at: now + delayMs, action };
      timers.add(timer);
      return () => timers.delete(timer);
    },
  };
  // In turns of the event loop, because on a busy machine a short sleep may end before the next.
  async function settle() {
    for (let turn = 0; turn < 5; turn++) await new Promise(setImmediate);
  }
  async function pass(ms: number) {
    await settle();
    now += ms;
    for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.action();
    await settle();
  }
  function startThread() {
    const service = queueFileService();
    let drive: (typeof drives)[number];
    return {
      async call({ name }, request) {
        const method = name.split(".")[1];
        if (method === "open") drive = drives.find(({ path }) => request.path.startsWith(path));
        calls.push(method);
        await drive.fault?.(method);
        return service[method](request);
      },
    };
  }
  function start() {
    const online = () => drives.flatMap(({ path, online }) => (online ? [path] : []));
    const queue = new EventQueue({
      drives: online,
      fileName: "events.db",
      startThread,
      clock,
      log: createLog("text", (line) => lines.push(line)),
    });
    queue.place("t", undefined);
    cleanups.push(() => queue.close());
    return queue;
  }
  return { drives, calls, start, pass, log: () => lines.join("\n") };
}

async function drain(queue: EventQueue, target = "t") {
  const records = [];
  for (let page = await queue.next(target, 2); page; page = await queue.next(target, 2)) {
    records.push(...page.entries.map(({ record }) => record));
    page.release(page.entries.length);
  }
  return records;
}

async function diskFull(method: string) {
  if (method === "append" || method === "remove") throw new BunkerError("DriveFull", "Its disk is full.");
}

test("events that arrive together share a sync, and each target has its own limit", async () => {
  const { start, calls } = await setUp(2);
  const queue = start();
  const added = await Promise.all(
    [..."abcd"].map((record) => queue.add("t", record, 3)).concat(queue.add("u", "e", 3)),
  );
  expect(added).toEqual([true, true, true, false, true]);
  expect(calls).toEqual(["open", "append"]);
  expect([await drain(queue), await drain(queue, "u")]).toEqual([[..."abc"], ["e"]]);
});

test("what is not released is there after a restart, and counts towards the limit at once", async () => {
  const { start } = await setUp(1);
  const before = start();
  for (const record of "abc") await before.add("t", record, 9);
  (await before.next("t", 9)).release(1);
  await before.close();
  const after = start();
  expect(after.isSurveyed).toBe(false);
  expect(await after.add("t", "d", 2)).toBe(false);
  expect(await drain(after)).toEqual([..."bc"]);
});

test("a page that is released twice is counted once", async () => {
  const queue = (await setUp(1)).start();
  for (const record of "abc") await queue.add("t", record, 9);
  for (const page of await Promise.all([queue.next("t", 2), queue.next("t", 1)])) page.release(page.entries.length);
  expect(await drain(queue)).toEqual(["c"]);
});

test("a full drive is still delivered from, once and in order with the drive that took over", async () => {
  const { start, drives, pass, log } = await setUp(2);
  const queue = start();
  for (const record of "abc") await queue.add("t", record, 9);
  drives[0].fault = diskFull;
  await queue.add("t", "d", 9);
  drives[0].fault = undefined;
  await pass(3000);
  await queue.add("t", "e", 9);
  drives[0].fault = diskFull;
  expect(await drain(queue)).toEqual([..."abcde"]);
  expect(queue.length("t")).toBe(0);
  expect(log()).toContain("Its disk is full");
});

test("a drive that hangs costs one wait, and its events come when it answers", async () => {
  const { start, drives, pass, log } = await setUp(2);
  const queue = start();
  await queue.add("t", "a", 9);
  const { promise: thawed, resolve: thaw } = Promise.withResolvers();
  drives[0].fault = () => thawed;
  const adding = queue.add("t", "b", 9);
  await pass(2000);
  expect(await adding).toBe(true);
  await queue.add("t", "c", 9);
  expect(await drain(queue)).toEqual([..."bc"]);
  expect(log()).toContain("Its disk does not answer");
  thaw();
  await pass(0);
  expect(await drain(queue)).toEqual([..."ab"]);
});

test("a drive that hangs as its file is opened does not keep events off the next", async () => {
  const { start, drives, pass } = await setUp(2);
  const queue = start();
  await drain(queue);
  drives[0].fault = () => new Promise(() => {});
  const adding = queue.add("t", "a", 9);
  await pass(5000);
  expect([await adding, queue.unsynced.total]).toEqual([true, 0]);
});

test("with no disk, events wait in bounded memory, and move to a disk when one is back", async () => {
  const { start, drives, pass, log } = await setUp(1);
  const queue = start();
  drives[0].fault = diskFull;
  for (const record of "ab") expect(await queue.add("t", record, 9)).toBe(true);
  expect(await queue.add("t", "x".repeat(32 * 2 ** 20), 9)).toBe(false);
  expect(queue.unsynced.total).toBe(2);
  expect(log()).toContain("they wait in memory");

  drives[0].fault = undefined;
  await pass(3000);
  await queue.review();
  await queue.close();
  expect(await drain(start())).toEqual([..."ab"]);
});

test("events in memory get a last try on a disk at a stop", async () => {
  const { start, drives, pass } = await setUp(1);
  const queue = start();
  drives[0].fault = diskFull;
  await queue.add("t", "a", 9);
  drives[0].fault = undefined;
  await pass(3000);
  await queue.close();
  expect(await drain(start())).toEqual(["a"]);
});

test("a drive that goes offline is let go of, and its events wait for it or are reported lost", async () => {
  const { start, drives, log } = await setUp(2);
  const queue = start();
  const setOnline = (online: boolean) => {
    drives[0].online = online;
    return queue.review();
  };
  for (const record of "ab") await queue.add("t", record, 9);
  await setOnline(false);
  expect(log()).toMatch(/on a drive that is offline.* count=2/);
  expect(await drain(queue)).toEqual([]);
  await setOnline(true);
  (await queue.next("t", 1)).release(1);

  await setOnline(false);
  rmSync(join(drives[0].path, ".bunker.sys/events.db"));
  await setOnline(true);
  expect(log()).toMatch(/Queued events were lost with their file.* count=1/);
});
