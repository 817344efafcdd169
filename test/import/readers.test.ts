import { afterAll, beforeAll, expect, test } from "bun:test";
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { progressLine } from "../../src/cli/import-progress.ts";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { Codec } from "../../src/codec/codec.ts";
import { partsToSend, Ranges } from "../../src/services/import/content.ts";
import { elect } from "../../src/services/import/minio/election.ts";
import { decompress } from "../../src/services/import/minio/s2.ts";
import { Walker } from "../../src/services/import/minio/walk.ts";
import { parseXlMeta } from "../../src/services/import/minio/xl-meta.ts";
import { Unmovable } from "../../src/services/import/source.ts";
import { wholeOf } from "../../src/services/remote/portable-version.ts";
import { unpack } from "./fixture.ts";

let fixture: Awaited<ReturnType<typeof unpack>>;

beforeAll(async () => {
  fixture = await unpack();
});

afterAll(() => fixture[Symbol.asyncDispose]());

async function* chunksOf(...chunks: Buffer[]) {
  yield* chunks;
}

test("a record with any one byte changed or cut off is refused, or says the same", () => {
  const record = readFileSync(join(fixture.root, "troubled/troubles/gaps/xl.meta"));
  const versions = parseXlMeta(record);
  expect(versions[0].layout.parts.map(({ number }) => number)).toEqual([2, 7]);
  for (let at = 0; at < record.length; at++) {
    for (const damaged of [record.subarray(0, at), Buffer.from(record).fill(record[at] ^ 0x41, at, at + 1)]) {
      let outcome: unknown;
      try {
        outcome = parseXlMeta(damaged);
      } catch (error) {
        outcome = error instanceof Unmovable ? versions : error;
      }
      expect(outcome).toEqual(versions);
    }
  }
});

test("nonsense is never decompressed", async () => {
  const codec = new Codec(Arena.create(SLOT_BYTES));
  await fc.assert(
    fc.asyncProperty(fc.integer({ min: 1, max: 127 }), fc.uint8Array({ maxLength: 60 }), async (size, tags) => {
      const chunk = Buffer.concat([Buffer.of(0, tags.length + 5, 0, 0, 1, 2, 3, 4, size), tags]);
      await expect(wholeOf(decompress(chunksOf(chunk), codec))).rejects.toBeInstanceOf(Unmovable);
    }),
  );
});

/** Each drive is the times of the writes of the null version that it holds, or `?` if its record is damaged. */
function outcomeOf(size: number, dataShards: number, drives: (number[] | "?")[]) {
  const layout = { dataShards, parityShards: size - dataShards, parts: [{ storedSize: 1 }] };
  const testimonies = drives.map((times, at) => ({
    drive: { isHealing: false },
    path: `drive${at}`,
    damage: times === "?" ? "Damaged." : undefined,
    versions:
      times === "?" ? [] : times.map((time) => ({ id: "null", timeNs: BigInt(time), layout, metadata: new Map() })),
  }));
  const {
    versions: [elected],
    doubt,
  } = elect(new Map([[{ size, drives: testimonies }, testimonies]]));
  if (doubt && !elected) return "doubted";
  return elected && (elected.shortfall ? "listed" : Number(elected.version.timeNs));
}

test("a write counts only on as many drives as MinIO needs", () => {
  expect(outcomeOf(4, 2, [[2], [2], [2], [1]])).toBe(2);
  expect(outcomeOf(4, 2, [[1], [1], [2]])).toBe(1);
  expect(outcomeOf(4, 2, [[1], [2]])).toBe("listed");
  expect(outcomeOf(4, 2, [[1], [], [], []])).toBeUndefined();
  expect(outcomeOf(4, 2, [[1], "?", "?", []])).toBe("listed");
  expect(outcomeOf(4, 2, ["?", "?", [], []])).toBe("doubted");
  expect(outcomeOf(6, 4, [[1], [1], [1], [], [], []])).toBe("listed");
});

test("whatever drives are missing, a write that was replaced or deleted on a majority never counts", () => {
  const drive = fc.constantFrom("stale", "fresh", "damaged", "missing");
  fc.assert(
    fc.property(fc.array(drive, { minLength: 2, maxLength: 16 }), fc.boolean(), (states, isDeleted) => {
      fc.pre(states.filter((state) => state === "stale").length < states.length / 2);
      const holdings = { stale: [1], fresh: isDeleted ? [] : [2], damaged: "?" };
      const drives = states.filter((state) => state !== "missing").map((state) => holdings[state]);
      expect(outcomeOf(states.length, Math.ceil(states.length / 2), drives)).not.toBe(1);
    }),
  );
});

test("a folder with more entries than are remembered gives each once", () => {
  const drives = ["wide1", "wide2"].map((name) => ({ path: join(fixture.root, name) }));
  for (const [at, { path }] of drives.entries()) {
    for (let name = 100 * at; name < 300 + 100 * at; name++) mkdirSync(join(path, `${name}`), { recursive: true });
  }

  const names = [...new Walker([], { remembered: 50 }).union(drives, "")];

  expect(names.map(Number).sort((a, b) => a - b)).toEqual([...Array(400).keys()]);
});

test("an object too large for one request is cut into parts, which are read from one stream", async () => {
  const size = 7 * 2 ** 30 + 1;
  expect(partsToSend(size, undefined).map((part) => part.size)).toEqual([...Array(7).fill(2 ** 30), 1]);
  expect(partsToSend(2 ** 30, undefined)).toBeUndefined();

  const read = () => chunksOf(Buffer.from("abc"), Buffer.from("defg"));
  const textOf = async (ranges: Ranges, offset: number, length: number) =>
    Buffer.from(await wholeOf(ranges.content(offset, length))).toString();
  const ranges = new Ranges(7, read);
  expect([await textOf(ranges, 0, 2), await textOf(ranges, 2, 5), await textOf(ranges, 0, 7)]).toEqual([
    "ab",
    "cdefg",
    "abcdefg",
  ]);
  await expect(textOf(new Ranges(6, read), 0, 6)).rejects.toThrow("more than the 6 bytes");
  await expect(textOf(new Ranges(8, read), 0, 8)).rejects.toThrow("has 7 bytes");
});

test("progress shows a bar and the time left once the source is counted", () => {
  const done = { versions: 1, bytes: 2 ** 30 };
  expect(progressLine(done, 60_000)).toBe("1 version, 1.0 GiB, 17.1 MiB/s, still counting");
  expect(progressLine({ ...done, total: { versions: 4, bytes: 2 ** 32 } }, 60_000)).toBe(
    "[█████               ] 25%  1.0 GiB of 4.0 GiB, 17.1 MiB/s, 3 min left",
  );
});
