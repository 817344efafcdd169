import { expect, test } from "bun:test";
import { watchSpareTime } from "../../src/node/own-reads.ts";

test("a thread has no time to spare while it uses nearly a whole core, and has again afterwards", () => {
  let [now, cpuMs] = [0, 0];
  const hasTime = watchSpareTime({ monotonic: () => now }, () => cpuMs);
  const after = (elapsedMs, usedMs) => {
    now += elapsedMs;
    cpuMs += usedMs;
    return hasTime();
  };
  expect([after(10, 10), after(300, 290), after(10, 0), after(300, 150)]).toEqual([true, false, false, true]);
});
