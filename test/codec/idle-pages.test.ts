import { expect, test } from "bun:test";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { returnIdlePages } from "../../src/codec/idle-pages.ts";
import { systemClock } from "../../src/common/clock.ts";
import { untilTrue } from "../support/until.ts";

test.skipIf(process.platform !== "linux")("free slots lose their pages, and one in use keeps its bytes", async () => {
  const arena = Arena.create(3 * SLOT_BYTES);
  const slots = [arena.tryAcquire(), arena.tryAcquire(), arena.tryAcquire()];
  const views = slots.map((slot) => arena.view(slot).fill(7));
  arena.release(slots[0]);
  arena.release(slots[2]);
  const stopping = new AbortController();
  const hurried = { ...systemClock, after: (_, action) => systemClock.after(1, action) };
  const running = returnIdlePages(arena, hurried, stopping.signal);

  await untilTrue(() => views[2][0] === 0);
  stopping.abort();
  await running;
  expect(views.map((view) => [view.includes(0), view.includes(7)])).toEqual([
    [true, false],
    [false, true],
    [true, false],
  ]);
  expect(arena.slotsInUse).toBe(1);
});
