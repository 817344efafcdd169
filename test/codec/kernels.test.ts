import { expect, test } from "bun:test";
import { Arena, MAX_ARENA_BYTES, SLOT_BYTES } from "../../src/codec/arena.ts";
import { createHasher } from "../../src/codec/checksums.ts";
import { Codec } from "../../src/codec/codec.ts";
import { instantiateKernels } from "../../src/codec/kernels.ts";
import { knownBytes, range, referenceCrcs, referenceStripe } from "./reference.ts";

const arena = Arena.create(SLOT_BYTES);
const slot = arena.view(arena.tryAcquire());
const workspace = arena.claimWorkspace();
const plan = workspace.byteOffset + 65536;
const stripe = slot.byteOffset;
const end = arena.memory.buffer.byteLength;

test.each([
  ["a CRC past the end of memory", (kernels) => kernels.crc64nvme(0n, end - 10, 11)],
  ["a CRC whose range wraps around", (kernels) => kernels.crc32c(0n, stripe, -1)],
  ["a 32-bit CRC of 33 bits", (kernels) => kernels.crc32c(1n << 32n, stripe, 1)],
  ["a plan without sources", (kernels) => kernels.makePlan(plan, 0, 1)],
  ["a plan whose target is a source", (kernels) => kernels.makePlan(plan, 3, 2)],
  ["a plan for a 17th shard", (kernels) => kernels.makePlan(plan, 1, 1 << 16)],
  ["a misaligned plan", (kernels) => kernels.makePlan(plan + 1, 1, 2)],
  ["a plan on the module's tables", (kernels) => kernels.makePlan(1024, 1, 2)],
  ["a plan past the end of memory", (kernels) => kernels.makePlan(end - 64, 1, 2)],
  ["a plan that was never made", (kernels) => kernels.applyPlan(plan + 65536, stripe, 400, 100)],
  ["a stripe too short for its shards", (kernels) => kernels.applyPlan(plan, stripe, 399, 100)],
  ["shards whose total wraps around", (kernels) => kernels.applyPlan(plan, stripe, 400, 2 ** 30)],
  ["a stripe on the module's tables", (kernels) => kernels.applyPlan(plan, 1024, 400, 100)],
  ["a stripe past the end of memory", (kernels) => kernels.applyPlan(plan, end - 399, 400, 100)],
])("the module itself refuses %s", (_name, call) => {
  const kernels = instantiateKernels(arena.memory, plan);
  kernels.makePlan(plan, 0b0011, 0b1100);
  slot.set(knownBytes(400));
  expect(() => call(kernels)).toThrow(/unreachable/i);
  expect(slot.subarray(0, 400)).toEqual(knownBytes(400));
});

test("a second instance does not write the module's tables again", () => {
  const fresh = Arena.create(SLOT_BYTES);
  new Codec(fresh);
  const table = new Uint8Array(fresh.memory.buffer, 4096, 64);
  expect(table.some((byte) => byte !== 0)).toBe(true);
  table.fill(0xa5);
  new Codec(fresh);
  expect(table.every((byte) => byte === 0xa5)).toBe(true);
});

test("the last bytes of the largest arena work, where addresses no longer fit a signed integer", () => {
  const largest = Arena.create(MAX_ARENA_BYTES);
  const last = range(largest.slotCount)
    .map(() => largest.tryAcquire())
    .at(-1);
  const top = largest.view(last.slice(SLOT_BYTES - 4500, 4500));
  const geometry = { dataShards: 2, parityShards: 1 };
  const codec = new Codec(largest);
  top.set(knownBytes(3000));
  codec.encode(top, geometry, 3000);
  expect(top).toEqual(referenceStripe(knownBytes(3000), geometry));
  const hasher = createHasher("CRC64NVME", codec);
  hasher.update(top);
  expect(hasher.digest().toHex()).toBe(referenceCrcs("CRC64NVME", top).at(-1));
});
