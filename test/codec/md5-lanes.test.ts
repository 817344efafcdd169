import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { Codec } from "../../src/codec/codec.ts";
import { LaneHasher, Md5Lanes } from "../../src/codec/md5-lanes.ts";
import { systemClock } from "../../src/common/clock.ts";

const arena = Arena.create(SLOT_BYTES);
const lanes = new Md5Lanes(new Codec(arena), systemClock);
const memory = arena.view(arena.tryAcquire());
for (let at = 0; at < memory.length; at++) memory[at] = Math.imul(at, 2654435761) >>> 24;

test("any number of messages of any lengths, hashed together, get their MD5", async () => {
  const message = fc.record({ start: fc.nat(100_000), blocks: fc.array(fc.nat(40)), last: fc.nat(200) });
  const check = async ({ start, blocks, last }) => {
    const hasher = new LaneHasher(lanes);
    let end = start;
    for (const length of [...blocks.map((count) => 64 * count), last]) {
      await hasher.update(memory.subarray(end, end + length));
      end += length;
    }
    expect(hasher.digest().toHex()).toBe(Bun.CryptoHasher.hash("md5", memory.subarray(start, end), "hex"));
  };
  const property = fc.asyncProperty(fc.array(message), async (all) => void (await Promise.all(all.map(check))));
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test("only uploads with enough company take a lane", () => {
  const joined = [lanes.join(), lanes.join(), lanes.join()];
  expect(joined.map(({ hasher }) => hasher !== undefined)).toEqual([false, false, true]);
  for (const upload of joined) upload[Symbol.dispose]();
  using alone = lanes.join();
  expect(alone.hasher).toBeUndefined();
});

test("bytes outside the arena, or after a partial block, are refused", async () => {
  const hasher = new LaneHasher(lanes);
  await expect(hasher.update(new Uint8Array(65))).rejects.toThrow("in the arena's memory");
  expect(() => hasher.update(memory)).toThrow("Only the last piece");
});
