import { expect, test } from "bun:test";
import { PACES, Pacer } from "../../src/services/pacer.ts";
import { VirtualTime } from "../simulation/virtual-time.ts";

/** The share of the time that goes to work, when others keep this share of a core busy. */
async function dutyOf(speed: keyof typeof PACES, othersShare: number, callers = 1) {
  const time = new VirtualTime();
  const pacer = new Pacer(PACES[speed], time.clock(), () => time.elapsedMs * othersShare);
  const work = async () => {
    for (let step = 0; step < 400 / callers; step++) await pacer.run(() => time.sleep(10));
  };
  await time.run(Promise.all(Array.from({ length: callers }, work)));
  return 4000 / time.elapsedMs;
}

test.each([
  ["fastest", 1, 1],
  ["fast", 1 / 1.25, 1 / 3],
  ["default", 1 / 1.5, 1 / 6],
  ["slow", 1 / 6, 1 / 21],
  ["slowest", 1 / 21, 1 / 101],
])("%s yields to other work, however many sets there are", async (speed, quiet, busy) => {
  expect((await dutyOf(speed, 0.05)) / quiet).toBeCloseTo(1, 1);
  expect((await dutyOf(speed, 0.8)) / busy).toBeCloseTo(1, 1);
  expect((await dutyOf(speed, 0.8, 8)) / busy).toBeCloseTo(1, 1);
});

test("work that hangs or fails holds up the next for a second at most", async () => {
  const time = new VirtualTime();
  const pacer = new Pacer(PACES.default, time.clock(), () => 0);
  void pacer.run(() => new Promise(() => {}));
  const failing = pacer.run(() => Promise.reject(new Error("No quorum"))).catch(({ message }) => message);
  expect(await time.run(Promise.all([failing, pacer.run(async () => time.elapsedMs)]))).toEqual(["No quorum", 1000]);
});
