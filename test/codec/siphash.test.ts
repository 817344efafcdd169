import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { sipHash24, sipHashMod } from "../../src/codec/siphash.ts";
import { range } from "./reference.ts";

const KEY = Uint8Array.from(range(16));

test.each([
  [0, 0x726fdb47dd0e0e31n],
  [1, 0x74f839c593dc67fdn],
  [2, 0x0d6c8009d9a94f5an],
  [3, 0x85676696d7fb7e2dn],
  [4, 0xcf2794e0277187b7n],
  [5, 0x18765564cd99a68dn],
  [6, 0xcbc9466e58fee3cen],
  [7, 0xab0200f58b01d137n],
  [8, 0x93f5f5799a932462n],
  [9, 0x9e0082df0ba9e4b0n],
  [15, 0xa129ca6149be45e5n],
  [16, 0x3f2acc7f57c29bdbn],
  [17, 0x699ae9f52cbe4794n],
  [63, 0x958a324ceb064572n],
])("the reference vector of %d bytes", (length, expected) => {
  expect(sipHash24(KEY, String.fromCharCode(...range(length)))).toBe(expected);
});

test("long text is hashed as UTF-8, like dchest/siphash does for MinIO", () => {
  const key = KEY.map((byte) => ~byte);
  expect(sipHash24(key, "фото/日本語/🪣".repeat(40))).toBe(0x3320f65acea77d66n);
});

test("the remainder is that of all 64 bits", () => {
  const keys = fc.uint8Array({ minLength: 16, maxLength: 16 });
  const moduli = fc.integer({ min: 1, max: 2 ** 21 });
  const property = fc.property(keys, fc.string({ unit: "binary" }), moduli, (key, text, modulus) => {
    expect(sipHashMod(key, text, modulus)).toBe(Number(sipHash24(key, text) % BigInt(modulus)));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("a bad key or modulus is refused", () => {
  expect(() => sipHashMod(KEY.subarray(1), "a", 2)).toThrow("16 bytes, not 15");
  for (const modulus of [0, -1, 1.5, 2 ** 21 + 1]) expect(() => sipHashMod(KEY, "a", modulus)).toThrow("modulus");
});
