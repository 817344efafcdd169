import { expect, test } from "bun:test";
import { join } from "node:path";
import { paceGarbageCollection } from "../../src/codec/garbage.ts";

/** Simulates ten seconds of a thread that works for the given share of the time. */
function simulate(load, youngCostMs, allCostMs, survivingBytes = 2 ** 20) {
  const counts = { young: 0, all: 0, checks: 0 };
  let cpuMs = 0;
  let heapBytes = 2 ** 30;
  const timers = [];
  const collector = {
    cpuMs: () => cpuMs,
    collectYoung() {
      counts.young++;
      cpuMs += youngCostMs;
      heapBytes += survivingBytes;
      return heapBytes;
    },
    collectAll() {
      counts.all++;
      cpuMs += allCostMs;
      heapBytes = 2 ** 30;
      return heapBytes;
    },
    after(delayMs, action) {
      timers.push({ delayMs, action });
    },
  };
  paceGarbageCollection({ collector });
  for (let elapsedMs = 0; elapsedMs < 10_000; counts.checks++) {
    const timer = timers.pop();
    elapsedMs += timer.delayMs;
    cpuMs += timer.delayMs * load;
    timer.action();
  }
  return counts;
}

test("a busy thread collects often, within a small share of its time", () => {
  const { young, all } = simulate(1, 0.5, 8);
  expect(young).toBeGreaterThan(150);
  expect(all).toBeGreaterThan(20);
  expect(young * 0.5 + all * 8).toBeLessThan(520);
});

test("a thread whose garbage all dies young makes no full collection after the first", () => {
  expect(simulate(1, 0.5, 8, 0).all).toBe(1);
});

test("an idle thread stops collecting and rarely wakes", () => {
  const { young, all, checks } = simulate(0, 0.5, 8);
  expect([young, all]).toEqual([1, 1]);
  expect(checks).toBeLessThan(30);
});

test("a thread whose heap has swollen collects once more when it comes to rest", () => {
  let [cpuMs, heapMiB, liveMiB, fullCollections] = [0, 10, 10, 0];
  let timer: { delayMs: number; action(): void };
  const collector = {
    cpuMs: () => cpuMs,
    collectYoung: () => heapMiB * 2 ** 20,
    collectAll() {
      fullCollections++;
      heapMiB = liveMiB;
      return heapMiB * 2 ** 20;
    },
    after(delayMs, action) {
      timer = { delayMs, action };
    },
  };
  const run = (load) => {
    for (let checks = 0; checks < 20; checks++) {
      cpuMs += timer.delayMs * load;
      timer.action();
    }
  };
  paceGarbageCollection({ collector });
  run(1);
  heapMiB = liveMiB = 200;
  run(1);
  liveMiB = 10;
  run(1);
  expect([heapMiB, fullCollections]).toEqual([200, 2]);
  run(0);
  expect([heapMiB, fullCollections]).toEqual([10, 3]);
});

test("a burst of messages is collected after without waiting for the timer", () => {
  let cpuMs = 0;
  let collections = 0;
  const collect = () => collections++;
  const collector = { cpuMs: () => cpuMs, collectYoung: collect, collectAll: collect, after: () => undefined };
  const noteMessage = paceGarbageCollection({ collector });
  for (; cpuMs < 1000; cpuMs++) noteMessage();
  expect(collections).toBeGreaterThan(20);
});

test("pacing runs on a real thread and lets it end", () => {
  const module = JSON.stringify(join(import.meta.dir, "../../src/codec/garbage.ts"));
  const script = `(await import(${module})).paceGarbageCollection(); await Bun.sleep(50);`;
  expect(Bun.spawnSync([process.execPath, "-e", script], { timeout: 30_000 }).exitCode).toBe(0);
});
