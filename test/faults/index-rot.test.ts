/** Checksums cover records and shards. These tests flip the rest of an index too: names, facts, SQLite's own bytes. */
import { expect } from "bun:test";
import { closeSync, openSync, readFileSync, writeSync } from "node:fs";
import { operatorOf } from "../e2e/admin/support.ts";
import { type Random, seededRandom } from "../simulation/virtual-time.ts";
import { Bucket, Contents, clientOf, LARGE, outcomeOf, readObject } from "../support/contents.ts";
import { destroyUnder, systemFile } from "../support/drives.ts";
import { scenarios } from "../support/scenario.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";
import { ROT_RUNS } from "./effort.ts";

const PAGE_BYTES = 8192;
/** Rot here can make the file look like a newer kind, which is refused rather than rebuilt. */
const HEADER_BYTES = 100;
const scenario = scenarios(3);

type Flip = [position: number, mask: number];

/** Each page is as likely as the next, so that the small tables get their share. */
function randomFlips(index: Buffer, random: Random): Flip[] {
  return Array.from({ length: 6 }, () => {
    const start = PAGE_BYTES * random.below(index.length / PAGE_BYTES);
    const used = [...index.subarray(start, start + PAGE_BYTES).entries()].filter(([, byte]) => byte !== 0);
    const [offset] = random.pick(random.chance(0.2) ? used.slice(0, 16) : used) ?? [0];
    return [start + offset, 1 << random.below(8)] as Flip;
  }).filter(([position]) => position >= HEADER_BYTES);
}

/** Flips the byte that follows `before`, wherever that stands. */
function flipsAfter(before: string, mask: number) {
  return (index: Buffer): Flip[] => {
    const matches = [...index.toString("latin1").matchAll(new RegExp(before, "gs"))];
    expect(matches).not.toBeEmpty();
    return matches.map((match) => [match.index + match[0].length, mask]);
  };
}

function rot(drive: string, choose: (index: Buffer) => Flip[]) {
  const path = systemFile(drive, "index.db");
  const index = readFileSync(path);
  const file = openSync(path, "r+");
  for (const [position, mask] of choose(index)) writeSync(file, Uint8Array.of(index[position] ^ mask), 0, 1, position);
  closeSync(file);
}

async function outliveRot(choose: (index: Buffer) => Flip[], { isRunning = false, drives = 4 } = {}) {
  await using server = await startServer({ drives, env: { BUNKER_SET_WORKERS: "1" } });
  const contents = await Contents.create(clientOf(server));
  await contents.putMany("small", 100, 20);
  await contents.putMany("large", 4, LARGE);
  await contents.delete("small99");
  await server.stop();
  // A drive that has just started has all its rows in the file, and few of them in its cache.
  if (isRunning) await server.start();
  // Listings of this bucket and half of the reads ask this drive, whatever the set's size.
  rot(server.drives[1], choose);
  if (!isRunning) await server.start();

  await contents.verify();
  await until(() => contents.putMany("small1", 10, 30));
  await contents.put("large0", 30);
  await contents.delete("small50");
  await contents.verify();

  await until(async () => {
    const { summary, items } = await operatorOf(server).heal("", { scanMode: 2 });
    const states = items.flatMap(({ type, before }) => (type === "object" ? before.drives : []));
    expect(summary, server.output()).toBe("finished");
    expect(new Set(states.map(({ state }) => state)), server.output()).toEqual(new Set(["ok"]));
  });
  await destroyUnder(server, server.drives.slice(drives / 2 + 1).concat(server.drives[0]));
  await until(() => contents.verify());
  expect(server.output()).not.toContain("thread crashed");
}

for (const [what, choose, options] of [
  ["the name of a column", flipsAfter("`recor(?=d` blob)", 1)],
  ["the horizon of its promises", flipsAfter("horizon(?=[0-9a-f]{24})", 0x08)],
  ["the number of its last commit", flipsAfter("commit(?=\\d)", 0x40)],
  ["a key, which moves it out of order", flipsAfter("(?=small[2-7]5)", 0x10)],
  ["a key, on one of two drives", flipsAfter("(?=small[2-7]5)", 0x10), { drives: 2 }],
]) {
  scenario(`a flipped bit in ${what} does no harm, and is mended`, () => outliveRot(choose, options));
}

for (const { seed } of ROT_RUNS) {
  const isRunning = seed % 2 === 1;
  scenario(
    `so are flipped bits anywhere in the index of a ${isRunning ? "running" : "stopped"} drive, seed ${seed}`,
    () => outliveRot((index) => randomFlips(index, seededRandom(seed)), { isRunning }),
  );
}

scenario("a lone drive never calls a key absent because its name has rotted, and serves the others", async () => {
  await using server = await startServer({ drives: 1 });
  const { s3 } = await Contents.create(clientOf(server));
  for (const Key of ["a-first", "b-rotten", "c-last"]) await s3.putObject({ Bucket, Key, Body: Key.toUpperCase() });
  await server.stop();
  rot(server.drives[0], flipsAfter("[ab]-(?=first|rotten)", 1));
  await server.start();
  expect(await outcomeOf(readObject(s3, "b-rotten"))).toBe("503 ServiceUnavailable");
  expect(String(await readObject(s3, "c-last"))).toBe("C-LAST");
  expect(await outcomeOf(readObject(s3, "d-absent"))).toBe("404 NoSuchKey");
  expect((await s3.listBuckets()).Buckets).toHaveLength(1);
});
