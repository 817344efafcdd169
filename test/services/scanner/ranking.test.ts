import { expect, test } from "bun:test";
import { compareKeys } from "../../../src/common/key-order.ts";
import { rangeOf } from "../../../src/services/scanner/key-ranges.ts";
import { Queries } from "../../../src/services/scanner/queries.ts";
import { MAX_FOLDERS, Ranking } from "../../../src/services/scanner/ranking.ts";
import { keyReader } from "../../../src/services/scanner/read-keys.ts";
import { tallyPieces } from "../../../src/services/scanner/tallies.ts";
import { noFigures, noTotals } from "../../../src/services/scanner/totals.ts";
import { VirtualTime } from "../../simulation/virtual-time.ts";
import { BUCKET, MemorySet } from "./memory-set.ts";
import { Model } from "./model.ts";

const REQUEST = { buckets: [{ name: "b", id: BUCKET }], top: "b/", prefix: "", depth: 1, limit: 5 };
const addresses = (count: number) => () => Array.from({ length: count }, (_, set) => ({ pool: 0, set }));

test("the largest folders of the whole are found, although each is small in most sets", async () => {
  const sets = [new MemorySet(), new MemorySet(), new MemorySet()];
  const model = new Model();
  const put = (set: MemorySet, key: string, size: number) => {
    set.put(key, size);
    model.put(key, size);
  };
  for (let index = 0; index < 4000; index++) put(sets[index % 3], `alone-${index}/key`, 100 + (index % 50));
  for (const [at, set] of sets.entries()) put(set, `spread/${at}`, 60);
  async function* tally(request, signal) {
    const pages = tallyPieces([rangeOf("")], request, keyReader(sets[request.set].set), signal);
    for await (const page of pages) yield { ...page, scannedAt: 1000 - request.set };
  }
  const { top, scannedAt } = await new Queries({ sets: addresses(3), tally }, new VirtualTime().clock()).usage(REQUEST);
  const expected = model.usage("", 1, 5);
  expect(top).toMatchObject({ bytes: expected.bytes, objects: 4003, omittedChildren: 3996 });
  expect(top.children.map(({ prefix }) => prefix)).toEqual(expected.children.map(({ prefix }) => `b/${prefix}`));
  expect(top.children[0]).toMatchObject({ prefix: "b/spread/", bytes: 180 });
  expect(scannedAt).toBe(998);
});

test("an answer holds the 10,000 largest folders, and counts the others", () => {
  const ranking = new Ranking("", MAX_FOLDERS);
  const sizeOf = (index: number) => (index * 7919) % 45_000;
  const folders = Array.from({ length: 45_000 }, (_, index) => [`${index % 3}/${index}/`, sizeOf(index)] as const);
  for (const [folder, bytes] of folders.sort(([a], [b]) => compareKeys(a, b))) {
    ranking.add(folder, folder.length, { ...noFigures(), objects: 1, bytes });
  }
  const { children, objects } = ranking.finish();
  const shown = children.flatMap((child) => child.children.map(({ bytes }) => bytes));
  expect([objects, children.length, shown.length, Math.min(...shown)]).toEqual([45_000, 3, 9997, 45_000 - 9997]);
  for (const child of children) expect(child.children.length + child.omittedChildren).toBe(15_000);
});

test("queries are bounded in time and in number", async () => {
  const time = new VirtualTime();
  async function* tally(_request, signal) {
    for (;;) {
      await time.sleep(10_000);
      signal.throwIfAborted();
      yield { tallies: [], totals: noTotals(), scannedAt: 0 };
    }
  }
  const queries = new Queries({ sets: addresses(1), tally }, time.clock());
  const ask = () => queries.usage(REQUEST).catch(({ code }) => code);
  const codes = await time.run(Promise.all(Array.from({ length: 33 }, ask)));
  expect(codes).toEqual([...Array(32).fill("ServiceUnavailable"), "SlowDown"]);
  expect(await time.run(ask())).toBe("ServiceUnavailable");
});

test("a bucket's totals are given only when every set knows its share", async () => {
  const share = (bytes: number, scannedAt: number) => ({
    totals: { ...noTotals(), bytes, bySize: [0, 1, 0, 0, 1] },
    scannedAt,
  });
  const summarize = async ({ set }) => [share(5, 100 + set), set === 0 ? share(1, 1) : undefined];
  const queries = new Queries({ sets: addresses(2), summarize }, new VirtualTime().clock());
  const known = await queries.bucketUsage(["whole", "half"].map((name, id) => ({ name, id })));
  expect(known).toMatchObject([{ bucket: "whole", bytes: 10, scannedAt: 100 }]);
  expect(known[0].sizeHistogram).toMatchObject({ BETWEEN_1024_B_AND_64_KB: 2, BETWEEN_1024B_AND_1_MB: 4 });
});
