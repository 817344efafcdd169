import { describe, expect, test } from "bun:test";
import { Arena, MAX_ARENA_BYTES, SharedBytes, SLOT_BYTES } from "../../src/codec/arena.ts";
import { Codec } from "../../src/codec/codec.ts";
import { MAX_WORKSPACES } from "../../src/codec/layout.ts";
import { MAX_THREADS } from "../../src/codec/thread-table.ts";
import { systemClock } from "../../src/common/clock.ts";
import { range } from "./reference.ts";

const PATIENT_MS = 600_000;
const arenaOf = (slotCount) => Arena.create(slotCount * SLOT_BYTES);

test.each([1, 31, 32, 33, 70])("%d slots go out lowest first, without overlap", (slotCount) => {
  const arena = arenaOf(slotCount);
  const slots = range(slotCount).map(() => arena.tryAcquire());
  expect(slots.map((slot) => slot.offset - slots[0].offset)).toEqual(range(slotCount).map((at) => at * SLOT_BYTES));
  expect(arena.view(slots.at(-1))).toHaveLength(SLOT_BYTES);
  expect(arena.slotsInUse).toBe(slotCount);
  expect(arena.tryAcquire()).toBeUndefined();
  for (const slot of slots) arena.release(slot);
  expect(arena.slotsInUse).toBe(0);
  expect(arena.tryAcquire().offset).toBe(slots[0].offset);
});

test("spare slots end at half of the arena", () => {
  const arena = arenaOf(6);
  expect(range(6).filter(() => arena.tryAcquireSpare())).toHaveLength(3);
  expect(arena.tryAcquire()).toBeDefined();
});

test("a slot lives until its last reference goes, and its ticket never passes again", () => {
  const arena = arenaOf(1);
  const first = arena.tryAcquire();
  expect(arena.retain(first.slice(10, 5))).toBe(true);
  arena.release(first);
  expect(arena.tryAcquire()).toBeUndefined();
  arena.release(first);
  expect(arena.retain(first)).toBe(false);

  const second = arena.tryAcquire();
  expect(second.offset).toBe(first.offset);
  expect(arena.retain(first)).toBe(false);
  expect(() => arena.release(first)).toThrow("has been freed");
  expect(() => arena.view(first)).toThrow("has been freed");
  expect(arena.slotsInUse).toBe(1);
});

test("tickets stay exact in the last generations", () => {
  const arena = arenaOf(1);
  new BigUint64Array(arena.share().slotTable, 0, 1)[0] = (2n ** 42n - 2n) << 22n;
  const last = arena.tryAcquire();
  expect(last.ticket).toBe(2 ** 53 - 2 ** 11);
  expect(arena.retain(new SharedBytes(last.ticket - 2 ** 43, last.offset, 1))).toBe(false);
  arena.release(last);
  expect(arena.retain(arena.tryAcquire())).toBe(true);
  expect(arena.retain(last)).toBe(false);
});

test("made-up tickets, ranges and capacities are refused", () => {
  const arena = arenaOf(2);
  const slot = arena.tryAcquire();
  for (const ticket of [0, -1, 0.5, Number.NaN, slot.ticket + 1, slot.ticket + 2, 2 ** 60]) {
    expect(arena.retain(new SharedBytes(ticket, slot.offset, 1))).toBe(false);
  }
  for (const [start, length] of [
    [-1, 1],
    [1, SLOT_BYTES],
    [0, -1],
    [0.5, 1],
  ]) {
    expect(() => slot.slice(start, length)).toThrow("Cannot slice");
    expect(() => arena.view(new SharedBytes(slot.ticket, slot.offset + start, length))).toThrow("outside slot 0");
  }
  for (const capacity of [SLOT_BYTES - 1, MAX_ARENA_BYTES + 1, Number.NaN]) {
    expect(() => Arena.create(capacity)).toThrow("An arena holds");
  }
});

describe("waiting", () => {
  test("is first come, first served, and is not overtaken", async () => {
    const arena = arenaOf(1);
    const held = arena.tryAcquire();
    const served = [];
    const waits = range(5).map(async (index) => {
      const slot = await arena.acquire(systemClock, PATIENT_MS);
      served.push(index);
      arena.release(slot);
    });
    arena.release(held);
    expect(arena.tryAcquire()).toBeUndefined();
    await Promise.all(waits);
    expect(served).toEqual(range(5));
  });

  test("ends at the timeout, takes no slot afterwards and leaves the next waiter unharmed", async () => {
    const arena = arenaOf(1);
    const held = arena.tryAcquire();
    expect(await arena.acquire(systemClock, 1)).toBeUndefined();
    const next = arena.acquire(systemClock, PATIENT_MS);
    arena.release(held);
    arena.release(await next);
    expect(arena.slotsInUse).toBe(0);
  });
});

describe("reclaiming", () => {
  test("drops the references of that thread and no other's", () => {
    const arena = arenaOf(3);
    const handle = arena.share();
    const other = Arena.attach(handle);
    const mine = arena.tryAcquire();
    expect(() => other.release(mine)).toThrow("holds no reference");
    other.retain(mine);
    other.retain(mine);
    const theirs = other.tryAcquire();
    arena.reclaim(handle);
    expect(arena.retain(theirs)).toBe(false);
    expect(arena.slotsInUse).toBe(1);
    arena.release(mine);
    expect(arena.slotsInUse).toBe(0);
  });

  test("a second time spares the thread that came next", () => {
    const arena = arenaOf(1);
    const handle = arena.share();
    arena.reclaim(handle);
    Arena.attach(arena.share()).tryAcquire();
    arena.reclaim(handle);
    expect(arena.slotsInUse).toBe(1);
    expect(() => Arena.attach(handle)).toThrow("has been reclaimed");
  });

  test("makes room for new threads and codecs", () => {
    const arena = arenaOf(1);
    const [handle] = range(MAX_THREADS - 1).map(() => arena.share());
    const other = Arena.attach(handle);
    for (const _ of range(MAX_WORKSPACES)) other.claimWorkspace();
    expect(() => arena.share()).toThrow("at most 1024 threads");
    expect(() => new Codec(arena)).toThrow("at most 512 codecs");
    arena.reclaim(handle);
    expect(new Codec(Arena.attach(arena.share())).scratch).toHaveLength(320 * 1024);
  });
});
