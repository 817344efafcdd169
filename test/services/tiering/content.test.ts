import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { encryptedBytes, encryptInPlace, PLAIN_CHUNK_BYTES } from "../../../src/codec/cipher.ts";
import { DAY_MS } from "../../../src/services/lifecycle/rules.ts";
import { tierDueFor } from "../../../src/services/lifecycle/transitions.ts";
import { partsOf } from "../../../src/services/tiering/backends/backend.ts";
import { checksummed, verified } from "../../../src/services/tiering/blocks.ts";
import { decrypting } from "../../../src/store/tiered-content.ts";
import { noise } from "../../e2e/s3/harness.ts";

async function* inPieces(bytes, pieceBytes) {
  for (let at = 0; at < bytes.length; at += pieceBytes) yield bytes.subarray(at, at + pieceBytes);
}
const joined = async (chunks) => Buffer.concat(await Array.fromAsync(chunks, (chunk) => Buffer.from(chunk)));

test("any range of encrypted parts comes out of the checked blocks as it went in", async () => {
  const key = noise(32);
  const size = fc.oneof(fc.nat(300_000), fc.constantFrom(0, PLAIN_CHUNK_BYTES, 4 * PLAIN_CHUNK_BYTES));
  const cases = [fc.array(size, { maxLength: 3 }), fc.nat(), fc.nat(), fc.integer({ min: 5000, max: 400_000 })];
  const property = fc.asyncProperty(...cases, async (sizes, a, b, pieceBytes) => {
    const plain = [1000, ...sizes].map((length, at) => noise(length, String(at)));
    const runs = plain.map((bytes, at) => {
      const buffer = Buffer.concat([bytes], encryptedBytes(bytes.length));
      encryptInPlace({ key, part: 3 * at + 1 }, buffer, bytes.length);
      return buffer;
    });
    const [content, stored] = [Buffer.concat(plain), Buffer.concat(runs)];
    const read = (offset, length) => inPieces(stored.subarray(offset, offset + length), pieceBytes);
    const { source, blocks } = checksummed({ size: stored.length, read });
    await joined(source.read(0, stored.length));
    const manifest = { ...blocks, parts: runs.map(({ length }, at) => ({ number: 3 * at + 1, size: length })) };
    const offset = a % content.length;
    const length = 1 + (b % (content.length - offset));
    const readStored = (from, count) =>
      verified(blocks, { offset: from, length: count }, (range) => read(range.offset, range.length));
    const got = await joined(decrypting(manifest, { offset, length, key }, readStored));
    expect(got.equals(content.subarray(offset, offset + length))).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test.each([1, 2 ** 25 + 1, 2 ** 36 + 5, 5 * 2 ** 40])(
  "the parts of %d bytes are few enough, and start with blocks",
  (size) => {
    const parts = partsOf(size);
    const { blockBytes } = checksummed({ size }).blocks;
    expect(parts.length).toBeLessThanOrEqual(10_000);
    expect(parts.reduce((sum, { length }) => sum + length, 0)).toBe(size);
    expect(parts.every(({ offset }) => offset % blockBytes === 0)).toBe(true);
  },
);

test("a version goes to the last step that is due, and never back", () => {
  const transitions = [
    { tier: "WARM", days: 10 },
    { tier: "COLD", days: 20 },
  ];
  const rules = [{ enabled: true, filter: {}, transitions, noncurrentTransitions: [{ tier: "WARM", days: 0 }] }];
  const minimum = { transitionMinimum: "all_storage_classes_128K" };
  const due = (day, fields = {}, more = {}) =>
    tierDueFor({ rules, ...more }, { role: "current", key: "k", since: 0, size: 9, ...fields }, day * DAY_MS);
  expect([due(10), due(11), due(21)]).toEqual([undefined, "WARM", "COLD"]);
  expect([due(11, { tier: "WARM" }), due(21, { tier: "WARM" }), due(21, { tier: "COLD" })]).toEqual([
    undefined,
    "COLD",
    undefined,
  ]);
  expect([due(0, { role: "noncurrent" }), due(99, { role: "noncurrent", tier: "COLD" })]).toEqual(["WARM", undefined]);
  expect([due(11, {}, minimum), due(11, { size: 2 ** 17 }, minimum)]).toEqual([undefined, "WARM"]);
});
