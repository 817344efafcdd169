/** The page reader against indexes that SQLite wrote, whole and then damaged. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { cpSync, mkdirSync, readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as fc from "fast-check";
import { IndexDatabase } from "../../../src/drive/database.ts";
import { drivePaths } from "../../../src/drive/paths.ts";
import { packRecord, tombstone } from "../../../src/drive/record.ts";
import { objectSlot } from "../../../src/drive/slot.ts";
import { Tables } from "../../../src/drive/tables.ts";
import { OfflineDrive } from "../../../src/services/offline/offline-drive.ts";
import { flipByte, wipe } from "../../support/drives.ts";
import { temporaryFolder } from "../../support/process.ts";

const STAMP = "1".padStart(24, "0");
const BUCKET = 2 ** 46 + 5;
const COUNT = 1500;

let root: string;
/** Checkpointed, and as a kill leaves it. */
let clean: string;
let killed: string;
let pageBytes: number;
let bodiesRoot: number;
let recordPages: { pageno: number; pagetype: string; ncell: number }[];
/** In order. */
const bodies = new Map<string, Buffer>();

beforeAll(async () => {
  root = await temporaryFolder();
  [clean, killed] = [join(root, "clean"), join(root, "killed")];
  mkdirSync(drivePaths(clean).system, { recursive: true });
  const database = new IndexDatabase(drivePaths(clean), { newDeployment: true });
  const tables = new Tables(database.sql);
  const keyOf = (number: number) => `${String(number).padStart(4, "0")}\0é😀${"k".repeat((number * 37) % 900)}`;
  const insert = (number: number) => {
    const slot = objectSlot(BUCKET, keyOf(number));
    const record = { ...tombstone(STAMP, 0), headers: { long: "h".repeat(number % 50 === 0 ? 9000 : 9) } };
    const body = randomBytes(number % 100 === 0 ? 70_000 : 1 + (number % 300));
    tables.insertRow(slot, STAMP, packRecord(slot, STAMP, record), body);
    bodies.set(slot.key, body);
  };
  const remove = (number: number) => {
    const slot = objectSlot(BUCKET, keyOf(number));
    tables.deleteRow(slot, tables.rows(slot)[0]);
    bodies.delete(slot.key);
  };
  const inOrder = [...Array(COUNT).keys()];
  database.sql.transaction(() => inOrder.forEach(insert))();
  database.checkpoint();
  // Whole pages are freed with their rows still on them, and the rest get holes.
  for (const number of inOrder.filter((at) => at % 7 === 0 || (at > 600 && at < 800))) remove(number);
  for (let number = COUNT; number < COUNT + 20; number++) insert(number);
  cpSync(clean, killed, { recursive: true });
  pageBytes = database.sql.query("PRAGMA page_size").values()[0][0];
  recordPages = database.sql.query("SELECT pageno, pagetype, ncell FROM dbstat WHERE name = 'records'").all();
  bodiesRoot = database.sql.query("SELECT rootpage FROM sqlite_schema WHERE name = 'bodies'").values()[0][0];
  tables.close();
  database.closeCleanly();
});
afterAll(() => wipe(root));

function copyOf(drive: string, damage: (paths: ReturnType<typeof drivePaths>) => void) {
  const copy = join(root, drive === clean ? "clean-copy" : "killed-copy");
  cpSync(drive, copy, { recursive: true });
  damage(drivePaths(copy));
  return copy;
}

function fillPages(file: string, pages: number[], byte: number) {
  const bytes = readFileSync(file);
  for (const page of pages) bytes.fill(byte, (page - 1) * pageBytes, page * pageBytes);
  writeFileSync(file, bytes);
}

/** Returns the keys that were not found, having checked that each lies in a gap and that nothing else is vouched for. */
function lostKeys(path: string) {
  using drive = new OfflineDrive(path);
  const holdings = drive.sources[0].index.holdings();
  const expected = [...bodies.keys()];
  const lost: string[] = [];
  let gap = false;
  for (let next = holdings.next(); ; next = holdings.next()) {
    gap ||= next.done ? next.value : next.value.followsGap;
    const isDoubtedLeftover = !next.done && !next.value.sure && !bodies.has(next.value.slot.key);
    if (!next.done && (next.value.rows.length === 0 || isDoubtedLeftover)) continue;
    const skipped = next.done ? expected.length : expected.indexOf(next.value.slot.key);
    if (skipped < 0 || (skipped > 0 && !gap)) throw new Error(`Unexplained, before ${JSON.stringify(next.value.slot)}`);
    lost.push(...expected.splice(0, skipped + 1).slice(0, skipped));
    if (next.done) return lost;
    gap = false;
  }
}

test.each(["clean", "killed"])("a %s index gives every row and body, and no deleted one", (name) => {
  using drive = new OfflineDrive(join(root, name));
  const [{ index, standing }, ...others] = drive.sources;
  expect([standing, others]).toEqual(["complete", []]);
  const holdings = [...index.holdings()];
  expect(holdings.map(({ slot }) => slot.key)).toEqual([...bodies.keys()]);
  for (const { slot, bodyIds, sure, followsGap } of holdings) {
    expect([sure, followsGap, bodies.get(slot.key).equals(index.body(bodyIds[0]))]).toEqual([true, false, true]);
    const prefix = [BUCKET, 0, slot.key];
    expect(Array.from(index.holdings(prefix, prefix), (found) => found.slot)).toEqual([slot]);
  }
});

test("a destroyed page costs its own rows, even the root or the first page of the file", () => {
  const interior = recordPages.filter(({ pagetype }) => pagetype === "internal");
  const leaf = recordPages.find(({ pagetype }) => pagetype === "leaf");
  expect(interior.length).toBeGreaterThan(2);
  const ownPages = [1, 2].map((pageno) => ({ pageno, ncell: 0 }));
  for (const pages of [[leaf], [interior[0]], [interior[1]], interior, ownPages]) {
    for (const byte of [0, 0xa5]) {
      const numbers = pages.map(({ pageno }) => pageno);
      const copy = copyOf(clean, ({ index }) => fillPages(index, numbers, byte));
      const lost = lostKeys(copy);
      expect(lost).toHaveLength(pages.reduce((sum, { ncell }) => sum + ncell, 0));
      using drive = new OfflineDrive(copy);
      const isFound = (prefix: unknown[]) => drive.sources[0].index.holdings(prefix, prefix).some(() => true);
      const sample = [...bodies.keys()].filter((_, at) => at % 13 === 0);
      expect(sample.filter((key) => isFound([BUCKET, 0, key]) === lost.includes(key))).toEqual([]);
    }
  }
});

test("bodies are found below a destroyed root", () => {
  using drive = new OfflineDrive(copyOf(clean, ({ index }) => fillPages(index, [bodiesRoot], 0)));
  const { index } = drive.sources[0];
  const wrong = index.holdings().filter(({ slot, bodyIds }) => !bodies.get(slot.key).equals(index.body(bodyIds[0])));
  expect([...wrong]).toEqual([]);
});

test("a file that is cut short gives what is left", () => {
  const copy = copyOf(clean, ({ index }) => truncateSync(index, Math.floor(statSync(index).size / 2) + 100));
  expect(lostKeys(copy).length).toBeWithin(1, bodies.size * 0.7);
});

test("whichever bytes are wrong, a row is right or is known to be missing", () => {
  // Half of the damage is to the headers and pointers at the start of a page.
  const spot = fc.tuple(fc.constantFrom(...recordPages), fc.oneof(fc.nat(40), fc.nat(pageBytes - 1)));
  const property = fc.property(fc.array(spot, { minLength: 1, maxLength: 5 }), (spots) => {
    const copy = copyOf(clean, ({ index }) => {
      for (const [{ pageno }, offset] of spots) flipByte(index, (pageno - 1) * pageBytes + offset);
    });
    expect(lostKeys(copy).length).toBeLessThan(spots.length * 60);
  });
  fc.assert(property, { seed: 4, numRuns: 60 });
});

test("a torn end of the log is no damage, but a bad frame before later commits is", () => {
  const standings = (damage: (wal: string) => void) => {
    using drive = new OfflineDrive(copyOf(killed, ({ wal }) => damage(wal)));
    return drive.sources.map(({ standing }) => standing);
  };
  const torn = (wal: string) => writeFileSync(wal, randomBytes(pageBytes * 2), { flag: "a" });
  expect(standings(torn)).toEqual(["complete"]);
  expect(standings((wal) => flipByte(wal, 100))).toEqual(["partial", "outdated"]);
  expect(standings((wal) => flipByte(wal, 17))).toEqual(["partial", "outdated"]);
  expect(standings((wal) => truncateSync(wal, 0))).toEqual(["partial"]);
});
