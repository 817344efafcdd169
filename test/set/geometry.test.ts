import { expect, test } from "bun:test";
import { defaultParity, maxParity, parityFor, writeQuorum } from "../../src/set/geometry.ts";

const SET_SIZES = Array.from({ length: 16 }, (_, index) => index + 1);

test("default parity is MinIO's", () => {
  expect(SET_SIZES.map(defaultParity)).toEqual([0, 1, 1, 2, 2, 3, 3, 4, 4, 4, 4, 4, 4, 4, 4, 4]);
});

test("a write quorum is the fewest drives that decode, and meet every read and every other write", () => {
  for (const driveCount of SET_SIZES) {
    for (let parityShards = 0; parityShards <= maxParity(driveCount); parityShards++) {
      const dataShards = driveCount - parityShards;
      const fewest = SET_SIZES.find(
        (size) => size >= dataShards && size + dataShards > driveCount && 2 * size > driveCount,
      );
      expect(writeQuorum({ dataShards, parityShards })).toBe(fewest);
    }
  }
});

test.each([
  ["STANDARD", 16, {}, 4],
  ["STANDARD", 16, { standardParity: 0 }, 0],
  ["REDUCED_REDUNDANCY", 16, {}, 1],
  ["REDUCED_REDUNDANCY", 16, { reducedParity: 3 }, 3],
  ["REDUCED_REDUNDANCY", 1, {}, 0],
  ["REDUCED_REDUNDANCY", 16, { standardParity: 0 }, 0],
  ["REDUCED_REDUNDANCY", 4, { reducedParity: 3 }, 2],
])("%s on %d drives with %j has parity %d", (storageClass, driveCount, settings, parity) => {
  expect(parityFor(storageClass, driveCount, settings)).toBe(parity);
});
