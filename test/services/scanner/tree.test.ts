import { describe, expect, test } from "bun:test";
import * as fc from "fast-check";
import { UsageCache } from "../../../src/services/scanner/cache.ts";
import { END_OF_KEYS, rangeOf } from "../../../src/services/scanner/key-ranges.ts";
import { mergeTallies, Ranking } from "../../../src/services/scanner/ranking.ts";
import { keyReader } from "../../../src/services/scanner/read-keys.ts";
import { TREE_LIMITS } from "../../../src/services/scanner/spans.ts";
import { planQuery, tallyPieces } from "../../../src/services/scanner/tallies.ts";
import { histogramsOf, rowsOf } from "../../../src/services/scanner/totals.ts";
import { UsageTree } from "../../../src/services/scanner/tree.ts";
import { ALL_KEYS } from "../../../src/services/scanner/tree-rows.ts";
import { BUCKET, MemorySet } from "./memory-set.ts";
import { comparable, figuresIn } from "./model.ts";

const padded = (index: number) => String(index).padStart(6, "0");

class Fixture extends MemorySet {
  readonly read = keyReader(this.set);
  tree: UsageTree;
  #cursor = 0;

  constructor(readonly limits = TREE_LIMITS) {
    super();
    this.tree = new UsageTree(new UsageCache(), BUCKET, limits);
  }

  mark() {
    const { marks, latest } = this.logs[0].since(this.#cursor);
    this.#cursor = latest;
    if (marks.length > 0) this.tree.mark(marks, 1);
  }

  /** Returns how many rows it read. */
  async scan() {
    const before = this.rowsRead;
    this.mark();
    for (let steps = 0; this.tree.isDirty; steps++) {
      if (steps > 5000) throw new Error("The tree does not come to rest");
      await this.tree.step(this.read, 2);
    }
    return this.rowsRead - before;
  }

  reload() {
    const { cache } = this.tree;
    this.tree = new UsageTree(new UsageCache(cache.image([])), BUCKET, this.limits);
    cache.close();
  }

  async usage(prefix: string, depth: number, limit = 1000) {
    const query = { bucket: BUCKET, prefix, depth };
    const pieces = planQuery(this.tree, query) ?? [rangeOf(prefix)];
    const ranking = new Ranking(prefix, limit);
    const pages = tallyPieces(pieces, query, this.read, new AbortController().signal);
    await mergeTallies([pages], (tally) => ranking.add(tally.at, tally.folderLength, tally));
    return comparable(ranking.finish());
  }

  /** Returns how many rows it read. */
  async expectExact(prefix: string, depth: number, limit?: number) {
    const before = this.rowsRead;
    expect(await this.usage(prefix, depth, limit)).toEqual(this.model.usage(prefix, depth, limit));
    return this.rowsRead - before;
  }

  nodes() {
    const nodes = [];
    for (let depth = 0; depth === 0 || nodes.at(-1)?.depth === depth - 1; depth++) {
      nodes.push(...this.tree.cache.statements.foldersAtDepth.all({ bucket: BUCKET, ...ALL_KEYS, depth }));
    }
    return nodes;
  }

  shape() {
    return Object.fromEntries(this.nodes().map(({ prefix, compacted }) => [prefix, compacted ? "leaf" : "branch"]));
  }

  /** Of a tree at rest. */
  expectSound() {
    const { model, limits } = this;
    const nodes = this.nodes();
    expect(nodes.length === 0).toBe(model.keys().length === 0);
    expect(nodes.length).toBeLessThan(limits.nodes);
    const spans = this.tree.rows.spans(ALL_KEYS);
    if (nodes.length > 0)
      expect([...spans.map(({ start }) => start), END_OF_KEYS]).toEqual(["", ...spans.map(({ end }) => end)]);
    for (const node of nodes) {
      const subfolders = model.subfolders(node.prefix).size;
      const children = nodes.filter((other) => other.depth === node.depth + 1 && other.prefix.startsWith(node.prefix));
      expect(figuresIn(node)).toEqual(model.figures(model.keys(node.prefix)));
      expect(node.children).toBe(children.length);
      expect(node.children + node.folded).toBeGreaterThanOrEqual(subfolders);
      const mayBranch = rowsOf(node) >= limits.branchRows && subfolders > 0 && subfolders <= limits.subfolders;
      if (node.depth === 0) expect(node.compacted).toBe(false);
      else if (!mayBranch || node.compacted) expect([node.compacted, node.children]).toEqual([true, 0]);
      const hasRoom = nodes[0].folded === 0 && nodes.length + node.folded < limits.nodes;
      if (mayBranch && hasRoom && node.folded <= limits.subfolders)
        expect([node.compacted, node.folded]).toEqual([false, 0]);
    }
  }
}

describe("shape", () => {
  test("a folder is a leaf under 500 objects, expands at 500, and folds again", async () => {
    const fixture = new Fixture();
    fixture.fill(499, (index) => `top/${index % 2}/${index}`);
    await fixture.scan();
    expect(fixture.shape()).toEqual({ "": "branch", "top/": "leaf" });
    fixture.put("top/one-more");
    await fixture.scan();
    expect(fixture.shape()).toEqual({ "": "branch", "top/": "branch", "top/0/": "leaf", "top/1/": "leaf" });
    fixture.remove("top/0/0");
    await fixture.scan();
    expect(fixture.shape()).toEqual({ "": "branch", "top/": "leaf" });
    await fixture.expectExact("top/", 1);
  });

  test("a folder of only objects is a leaf, and gains or loses a subfolder without being read again", async () => {
    const fixture = new Fixture();
    fixture.fill(20_000, (index) => `flat/${padded(index)}`);
    await fixture.scan();
    expect(fixture.shape()).toEqual({ "": "branch", "flat/": "leaf" });
    fixture.put("flat/010000-sub/key");
    expect(await fixture.scan()).toBeLessThan(2100);
    expect(fixture.shape()).toEqual({ "": "branch", "flat/": "branch", "flat/010000-sub/": "leaf" });
    fixture.remove("flat/010000-sub/key");
    expect(await fixture.scan()).toBeLessThan(1100);
    expect(fixture.shape()).toEqual({ "": "branch", "flat/": "leaf" });
  });

  test("a folder is a leaf above 2,500 subfolders, and a branch again at 2,500", async () => {
    const fixture = new Fixture();
    fixture.fill(2501, (index) => `wide/${padded(index)}/key`);
    await fixture.scan();
    expect(fixture.shape()).toEqual({ "": "branch", "wide/": "leaf" });
    await fixture.expectExact("wide/", 1, 3000);
    fixture.remove("wide/000007/key");
    await fixture.scan();
    expect(fixture.nodes()).toHaveLength(2502);
    expect(await fixture.expectExact("wide/", 1, 3000)).toBe(0);
  });

  test("the smallest branches fold to stay under 10,000 nodes, and return when there is room", async () => {
    const fixture = new Fixture();
    const sizes = { a: 2400, b: 2100, c: 2300, d: 2000, e: 2200 };
    for (const [name, count] of Object.entries(sizes)) fixture.fill(count, (index) => `${name}/${padded(index)}/key`);
    await fixture.scan();
    expect(fixture.shape()).toMatchObject({
      "a/": "branch",
      "b/": "branch",
      "c/": "branch",
      "d/": "leaf",
      "e/": "branch",
    });
    expect(fixture.nodes()).toHaveLength(9006);
    fixture.removeAll("a/");
    await fixture.scan();
    expect(fixture.shape()["d/"]).toBe("branch");
    await fixture.expectExact("", 2, 5);
  });

  test("a root with too many subfolders stays a branch, and keeps the largest as nodes", async () => {
    const fixture = new Fixture();
    fixture.fill(13_000, (index) => `${padded(index)}/key`);
    fixture.fill(3000, (index) => `large/${padded(index)}`);
    await fixture.scan();
    expect(fixture.nodes()).toHaveLength(9999);
    expect(fixture.shape()).toMatchObject({ "": "branch", "large/": "leaf" });
    await fixture.expectExact("", 1);
    fixture.put("012999/other");
    expect(await fixture.scan()).toBeLessThan(1100);
    fixture.removeAll("00");
    await fixture.scan();
    expect(fixture.nodes()).toHaveLength(3002);
    expect(await fixture.expectExact("", 1)).toBe(0);
  });

  test("a key of a thousand slashes is counted", async () => {
    const fixture = new Fixture();
    fixture.fill(600, (index) => `${"/".repeat(1000)}${index}`);
    await fixture.scan();
    await fixture.expectExact("", 3);
    await fixture.expectExact("/".repeat(999), 3);
  });
});

describe("cost", () => {
  test("a first scan reads each row about once, and a write to a flat folder only its span", async () => {
    const fixture = new Fixture();
    fixture.fill(15_000, (index) => `deep/${index % 3}/${index % 7}/${padded(index)}`);
    fixture.fill(15_000, (index) => `flat/${padded(index)}`);
    expect(await fixture.scan()).toBeLessThan(30_100);
    expect(await fixture.scan()).toBe(0);
    fixture.put("flat/007000-new", 5);
    expect(await fixture.scan()).toBeLessThan(1001);
    expect(await fixture.expectExact("", 3)).toBe(0);
    expect(await fixture.expectExact("flat/", 1)).toBe(0);
    expect(await fixture.expectExact("flat/00", 1)).toBeLessThan(2001);
  });

  test("scattered writes leave no trail of tiny spans", async () => {
    const fixture = new Fixture();
    fixture.fill(4000, (index) => padded(index));
    for (let round = 0; round < 50; round++) {
      fixture.put(`${padded((round * 997) % 4000)}-new`);
      await fixture.scan();
    }
    expect(fixture.tree.rows.spans(ALL_KEYS).length).toBeLessThan(12);
  });
});

test("a bucket is answered exactly while it is half counted, and has totals only once it is whole", async () => {
  const fixture = new Fixture();
  fixture.fill(7000, (index) => `${index % 3}/${index % 5}/${index}`, 3);
  fixture.tree.mark([[BUCKET, "", END_OF_KEYS]], 0);
  while (fixture.tree.rows.hasUncounted()) {
    expect(fixture.tree.summary(2)).toBeUndefined();
    await fixture.expectExact("", 2);
    await fixture.tree.step(fixture.read, 2);
    fixture.reload();
  }
  expect(fixture.tree.summary(2)).toMatchObject({ totals: { objects: 7000, bytes: 21_000 }, scannedAt: 2 });
});

test("totals keep the time of the oldest change that they lack", async () => {
  const fixture = new Fixture();
  fixture.fill(10, (index) => `a/${index}`);
  await fixture.scan();
  fixture.fill(5000, (index) => `a/more-${index}`);
  fixture.tree.mark([[BUCKET, "a/more-0"]], 10);
  fixture.tree.mark([[BUCKET, "a/more-1"]], 20);
  expect(fixture.tree.summary(30)).toMatchObject({ totals: { objects: 10 }, scannedAt: 10 });
  await fixture.tree.step(fixture.read, 30);
  expect(fixture.tree.summary(30)).toMatchObject({ totals: { objects: 10 }, scannedAt: 10 });
  await fixture.scan();
  expect(fixture.tree.summary(30)).toMatchObject({ totals: { objects: 5010 }, scannedAt: 30 });
});

test("histograms count objects by their latest size, and keys by their versions", async () => {
  const fixture = new Fixture();
  for (const size of [0, 1023, 1024, 2 ** 20 - 1, 2 ** 20, 2 ** 29, 2 ** 42]) fixture.put(`plain/${size}`, size);
  fixture.addVersion("once", 70_000);
  for (let version = 0; version < 4500; version++) fixture.addVersion("often", version < 4499 ? 2 ** 24 : 1);
  for (const size of [5, 5, undefined]) fixture.addVersion("deleted", size);
  await fixture.scan();
  const { sizeHistogram, versionHistogram } = histogramsOf(fixture.tree.summary(2).totals);
  const used = (histogram) => Object.fromEntries(Object.entries(histogram).filter(([, count]) => count > 0));
  expect(used(sizeHistogram)).toEqual({
    LESS_THAN_1024_B: 3,
    BETWEEN_1024_B_AND_64_KB: 1,
    BETWEEN_64_KB_AND_256_KB: 1,
    BETWEEN_512_KB_AND_1_MB: 1,
    BETWEEN_1_MB_AND_10_MB: 1,
    GREATER_THAN_512_MB: 2,
  });
  expect(used(versionHistogram)).toEqual({
    UNVERSIONED: 7,
    SINGLE_VERSION: 1,
    BETWEEN_2_AND_10: 1,
    BETWEEN_1000_AND_10000: 1,
  });
  await fixture.expectExact("", 1);
});

test("usage equals the model after random operations, reloads and compaction", async () => {
  // Neighbours of the slash, and characters whose UTF-16 order is not their UTF-8 order.
  const name = fc.constantFrom("a", "a", "b", "a0", "a.", "", "\uFEFF", "\u{10FFFF}", "\uFFFD", "\0", "%_'");
  const key = fc.array(name, { minLength: 1, maxLength: 4 }).map((names) => names.join("/") || "/");
  const prefix = fc.tuple(key, fc.nat(8)).map(([text, length]) => [...text].slice(0, length).join(""));
  const size = fc.nat(5000);
  const operation = fc.oneof(
    fc.tuple(fc.constant("put"), key, size),
    fc.tuple(fc.constant("addVersion"), key, fc.option(size, { nil: undefined, freq: 3 })),
    fc.tuple(fc.constant("addUpload"), key, fc.array(size, { maxLength: 3 })),
    fc.tuple(fc.constant("remove"), key),
    fc.tuple(fc.constant("removeAll"), prefix),
    { weight: 2, arbitrary: fc.tuple(fc.constant("spread"), prefix, fc.nat(40), fc.nat(14), fc.nat(3)) },
  );
  const round = fc.record({
    operations: fc.array(operation, { maxLength: 8 }),
    // With a number, the next round's writes meet a tree that is half done.
    steps: fc.option(fc.nat(3), { freq: 2 }),
    reload: fc.boolean(),
    queries: fc.array(fc.tuple(prefix, fc.nat(4), fc.constantFrom(2, 1000)), { minLength: 2, maxLength: 4 }),
  });
  const limits = fc.record({
    branchRows: fc.integer({ min: 2, max: 10 }),
    subfolders: fc.integer({ min: 2, max: 10 }),
    nodes: fc.integer({ min: 4, max: 40 }),
    spanRows: fc.integer({ min: 1, max: 6 }),
  });
  const property = fc.asyncProperty(
    limits,
    fc.array(round, { minLength: 3, maxLength: 10 }),
    async (chosen, rounds) => {
      const fixture = Object.assign(new Fixture(chosen), {
        spread(under: string, count: number, folders: number, subfolders: number) {
          const level = (index: number, among: number) => (among > 0 ? `${index % among}/` : "");
          fixture.fill(count, (index) => `${under}${level(index, folders)}${level(index >> 1, subfolders)}${index}`, 7);
        },
      });
      for (const { operations, steps, reload, queries } of rounds) {
        for (const [method, ...parameters] of operations) fixture[method](...parameters);
        if (reload) fixture.reload();
        fixture.mark();
        for (let step = 0; step < (steps ?? 0); step++) await fixture.tree.step(fixture.read, 2);
        if (steps !== null) continue;
        await fixture.scan();
        fixture.expectSound();
        for (const query of [["", 2, 1000], ...queries]) await fixture.expectExact(...query);
      }
      fixture.tree.cache.close();
    },
  );
  await fc.assert(property, { seed: Number(process.env.SEED ?? 4), numRuns: Number(process.env.RUNS ?? 80) });
});
