import { expect, test } from "bun:test";
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { systemClock } from "../../src/common/clock.ts";
import { range } from "./reference.ts";

const start = (workerData) => new Worker(new URL("worker.ts", import.meta.url), { workerData });
const nextMessage = async (worker) => (await once(worker, "message"))[0];

function runTogether(job, arena, threadCount) {
  const gate = new Int32Array(new SharedArrayBuffer(16));
  return Promise.all(
    range(threadCount).map((seed) => nextMessage(start({ job, handle: arena.share(), seed, gate, threadCount }))),
  );
}

test("codecs on several threads start and work at once", async () => {
  expect(await runTogether("code", Arena.create(SLOT_BYTES), 4)).toEqual([0, 0, 0, 0]);
});

test("threads that fight over two slots never share one by accident, and all get their turn", async () => {
  const arena = Arena.create(2 * SLOT_BYTES);
  expect(await runTogether("contend", arena, 4)).toEqual([0, 0, 0, 0]);
  expect(arena.slotsInUse).toBe(0);
});

test("a release wakes another thread, even after a waiting thread was killed", async () => {
  const arena = Arena.create(SLOT_BYTES);
  const slot = arena.tryAcquire();
  const [killed, patient] = range(2).map(() => start({ job: "wait", handle: arena.share() }));
  await Promise.all([killed, patient].map(nextMessage));
  await killed.terminate();
  arena.view(slot)[0] = 42;
  arena.release(slot);
  expect(await nextMessage(patient)).toBe(42);
});

test("reclaiming a crashed worker hands its slot to a waiter", async () => {
  const arena = Arena.create(SLOT_BYTES);
  const handle = arena.share();
  const worker = start({ job: "crash", handle });
  const exited = new Promise((resolve) => worker.on("exit", resolve));
  expect((await once(worker, "error"))[0].message).toBe("crashed");
  await exited;
  expect(arena.slotsInUse).toBe(1);
  const waiting = arena.acquire(systemClock, 600_000);
  arena.reclaim(handle);
  expect(await waiting).toBeDefined();
});
