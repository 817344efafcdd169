import { expect, test } from "bun:test";
import { judgeGrowth } from "./growth.ts";

const STEADY = { residentMiB: 200, descriptors: 50, threads: 20, diskMiB: 100, files: 300 };

function growing(change: (step: number) => object) {
  const samples = Array.from({ length: 120 }, (_, step) => ({ ...STEADY, ...change(step) }));
  return judgeGrowth(samples).flatMap(({ figure, grows }) => (grows ? figure : []));
}

test("a slow leak is growth, and warming up, swings and a spike are not", () => {
  expect(growing((step) => ({ residentMiB: 200 + step / 4, files: 2 * step }))).toEqual(["residentMiB", "files"]);
  expect(growing((step) => ({ residentMiB: Math.min(10 * step, 300) }))).toEqual([]);
  expect(growing((step) => ({ descriptors: 50 + 10 * (step % 4), threads: step === 110 ? 90 : 20 }))).toEqual([]);
});
