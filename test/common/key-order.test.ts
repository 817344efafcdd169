import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { compareKeys, pastPrefix } from "../../src/common/key-order.ts";

const edges = fc.constantFrom("\0", "a", "\ud7ff", "\ue000", "\uffff", "\u{10000}", "😀", "\u{10ffff}");
const text = fc.string({ unit: edges, maxLength: 3 });

test("keys sort as their UTF-8 bytes do", () => {
  const property = fc.property(text, text, (a, b) => {
    expect(Math.sign(compareKeys(a, b))).toBe(Buffer.compare(Buffer.from(a), Buffer.from(b)));
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test("a prefix and its successor enclose exactly the keys that start with it", () => {
  const property = fc.property(text, text, (prefix, key) => {
    const end = pastPrefix(prefix);
    const isInside = compareKeys(key, prefix) >= 0 && (end === undefined || compareKeys(key, end) < 0);
    expect(isInside).toBe(key.startsWith(prefix));
    expect(end?.isWellFormed() ?? true).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 5000 });
});
