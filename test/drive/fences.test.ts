import { expect, test } from "bun:test";
import { Fences } from "../../src/drive/fences.ts";
import { StampSource } from "../../src/drive/stamps.ts";
import { VirtualTime } from "../simulation/virtual-time.ts";

test("a promise holds when it is crowded out, when it is old, and after a restart", () => {
  const time = new VirtualTime();
  const stamps = new StampSource(time.clock(), "0123456789");
  const fences = new Fences(time.clock(), "");
  const promised = Array.from({ length: 40_000 }, () => stamps.next());
  for (const [key, stamp] of promised.entries()) fences.raise(String(key), stamp);
  const allHold = (holder) => promised.every((stamp, key) => holder.at(String(key)) >= stamp);
  expect(allHold(fences)).toBe(true);
  expect(fences.at("39000")).toBe(promised[39_000]);
  time.elapsedMs += 60_000;
  fences.forgetOld();
  expect(allHold(fences)).toBe(true);
  expect(allHold(new Fences(time.clock(), fences.horizon))).toBe(true);
});

test("stamps rise when the clock goes back, and keep pace with a faster clock once it is seen", () => {
  const time = new VirtualTime();
  const skew = { ms: 0 };
  const ours = new StampSource(time.clock(skew), "0000000000");
  const theirs = new StampSource(time.clock({ ms: 60_000 }), "ffffffffff");
  const first = ours.next();
  skew.ms = -5000;
  expect(ours.next() > first).toBe(true);
  ours.observe(theirs.next());
  time.elapsedMs += 1000;
  const later = theirs.next();
  time.elapsedMs += 1;
  expect(ours.next() > later).toBe(true);
});
