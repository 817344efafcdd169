import { afterEach, beforeEach, expect, test } from "bun:test";
import { closeSync, openSync, readdirSync, rmSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { systemClock } from "../../../src/common/clock.ts";
import { Catalog } from "../../../src/services/cache/catalog.ts";
import { DataFiles } from "../../../src/services/cache/data-files.ts";
import { BLOCK_BYTES, SEGMENT_BYTES } from "../../../src/services/cache/protocol.ts";
import { Shelf } from "../../../src/services/cache/shelf.ts";
import { MIB, noise } from "../../e2e/s3/harness.ts";
import { temporaryFolder } from "../../support/process.ts";

const DAY_MS = 86_400_000;
const SEGMENT = noise(SEGMENT_BYTES);
let folder: string;
let shelf: Shelf;
let now: number;

function open(quota = { bytes: 3.5 * MIB }) {
  const clock = { ...systemClock, now: () => now++, monotonic: () => 0 };
  const setup = { path: folder, quota, expiryMs: 2 * DAY_MS, owner: "owner" };
  const catalog = Catalog.open(join(folder, "index.db"), "owner");
  shelf = new Shelf(catalog, new DataFiles(join(folder, "data")), setup, { evictions: 0, damagedBlocks: 0 }, clock);
  return shelf.doChores();
}

function reopen(quota?) {
  shelf.doChores();
  shelf.close();
  return open(quota);
}

const name = (key) => ({ bucket: "bucket", key, version: "" });
const keys = () => shelf.list("bucket", { prefix: "", delimiter: "", after: "", limit: 100 }).map(({ key }) => key);
const files = () => readdirSync(join(folder, "data"), { recursive: true }).filter((path) => path.includes("/"));

function add(key, segments = 1, etag = "etag") {
  const { id } = shelf.record({ name: name(key), description: { etag, size: segments * SEGMENT_BYTES } });
  for (let segment = 0; segment < segments; segment++) shelf.write(id, segment, SEGMENT);
  return id;
}

test("a write does not make the folder of a drive that has just gone", () => {
  const gone = join(folder, "gone");
  const data = new DataFiles(join(gone, "data"));
  data.write("00ab", 0, SEGMENT);
  rmSync(gone, { recursive: true });
  expect(() => data.write("00ab", 1, SEGMENT)).toThrow("ENOENT");
  expect(() => data.sweep(() => true).next()).toThrow("ENOENT");
  expect(readdirSync(folder)).not.toContain("gone");
});

beforeEach(async () => {
  folder = await temporaryFolder();
  now = 100 * DAY_MS;
  open();
});
afterEach(() => {
  shelf.close();
  rmSync(folder, { recursive: true });
});

test("the least recently used makes room, also after a restart", () => {
  for (const key of "abc") add(key);
  shelf.find(name("a"), false);
  const { usedBytes } = shelf.doChores();
  expect(reopen().usedBytes).toBe(usedBytes);
  add("d");
  expect(keys()).toEqual(["a", "c", "d"]);
  expect([files().length, shelf.doChores().evictions]).toEqual([3, 1]);
});

test("an object that is larger than the quota pushes nothing out", () => {
  add("small");
  add("huge", 4);
  expect(keys()).toEqual(["small"]);
  expect([shelf.find(name("huge"), false).fits, shelf.stage(4 * MIB)]).toEqual([false, undefined]);
});

test("a smaller quota is met, and a percentage is one of the room there is", () => {
  for (const key of "abc") add(key);
  expect(reopen({ bytes: 1.5 * MIB }).usedBytes).toBeLessThan(1.5 * MIB);
  expect(keys()).toEqual(["c"]);
  const { quotaBytes, totalBytes } = reopen({ percent: 1 });
  expect([quotaBytes > 0, quotaBytes <= totalBytes / 100]).toEqual([true, true]);
});

test("what is not used expires", () => {
  add("idle");
  const busy = add("busy");
  now += 1.5 * DAY_MS;
  shelf.read(busy, 0, 1);
  now += DAY_MS;
  shelf.doChores();
  expect([keys(), files().length]).toEqual([["busy"], 1]);
});

test("replaced bytes outlive their name while they are read, and no longer", () => {
  const old = add("key");
  expect(add("key", 1, "other")).not.toBe(old);
  now += 60_000;
  shelf.doChores();
  expect(shelf.read(old, 5, 3)).toEqual(SEGMENT.subarray(5, 8));
  now += 600_000;
  shelf.doChores();
  expect([shelf.read(old, 5, 3), files().length]).toEqual([undefined, 1]);
});

test("a read verifies only its own blocks, and a misplaced block is damage", () => {
  const id = add("key", 2);
  const file = openSync(join(folder, "data", files()[0]), "r+");
  writeSync(file, SEGMENT, 0, BLOCK_BYTES, 2 * BLOCK_BYTES);
  closeSync(file);
  expect(shelf.read(id, BLOCK_BYTES - 1, BLOCK_BYTES + 1)).toEqual(SEGMENT.subarray(BLOCK_BYTES - 1, 2 * BLOCK_BYTES));
  expect(shelf.read(id, 3 * BLOCK_BYTES - 1, 1)).toBeUndefined();
  expect(shelf.catalog.gap(id, { first: 0, end: 2 })).toEqual({ first: 0, end: 1 });
  expect([keys(), shelf.doChores().damagedBlocks]).toEqual([[], 1]);
});

test("files that the index does not know are removed", () => {
  add("key");
  writeFileSync(join(folder, "data", "ab", "ab".repeat(12)), "left by a power cut");
  reopen();
  expect([keys(), files().length]).toEqual([["key"], 1]);
});
