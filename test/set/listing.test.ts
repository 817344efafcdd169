import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { commonPrefix, pastPrefix } from "../../src/common/key-order.ts";
import { inWorld } from "../simulation/world.ts";

const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));
const character = fc.constantFrom("a", "b", "/", "/", "0", "\0", "\uffff", "\ud7ff", "😀", "\u{10ffff}");
const text = (minLength, maxLength) => fc.string({ unit: character, minLength, maxLength });

test("a listing equals the model, whatever one drive has missed", async () => {
  const step = fc.record({ key: text(1, 4), remove: fc.boolean(), away: fc.integer({ min: -2, max: 3 }) });
  const query = fc.record({
    prefix: text(0, 2),
    delimiter: fc.constantFrom("", "/", "/", "a/", "\u{10ffff}"),
    limit: fc.integer({ min: 1, max: 40 }),
    away: fc.integer({ min: -1, max: 3 }),
  });
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 20, maxLength: 60 }),
    fc.array(query, { minLength: 12, maxLength: 12 }),
    (steps, queries) =>
      inWorld({}, async (world) => {
        const [node] = world.nodes;
        const cutOnly = (away) => {
          for (const [index, link] of node.links.entries()) link.cut = index === away;
          node.refresh();
        };
        const model = new Set<string>();
        for (const { key } of steps) {
          await node.put(key, Buffer.from(key));
          model.add(key);
        }
        for (const { key, remove, away } of steps) {
          cutOnly(away);
          await (remove ? node.delete(key) : node.put(`${key}b`, Buffer.from(key)));
          if (remove) model.delete(key);
          else model.add(`${key}b`);
        }
        for (const [at, { prefix, delimiter, limit, away }] of queries.entries()) {
          if (at === 6) await world.calm().then(() => world.sweep());
          cutOnly(away);
          const matching = [...model].filter((key) => key.startsWith(prefix));
          const expected = new Set(matching.map((key) => commonPrefix(key, prefix, delimiter) ?? key));
          const end = pastPrefix(prefix);
          const entries = await node.list({
            from: { key: prefix, version: "" },
            to: end && { key: end, version: "" },
            rollUp: delimiter ? { prefix, delimiter } : undefined,
            limit,
          });
          expect(entries.map(({ key }) => key)).toEqual([...expected].sort(byBytes).slice(0, limit));
        }
      }),
  );
  await fc.assert(property, { seed: 2, numRuns: 40 });
});

test("a folder is crossed with one seek, and one emptied behind a drive's back is not listed", () =>
  inWorld({}, async ({ nodes: [node], drives, time }) => {
    const keys = ["full", "gone"].flatMap((folder) => Array.from({ length: 300 }, (_, at) => `${folder}/${at}`));
    await Promise.all(keys.map((key) => node.put(key, Buffer.from("x"))));
    await time.sleep(10);
    const scans = [];
    for (const { local } of drives) {
      const scan = local.scan.bind(local);
      local.scan = async (request) => {
        const page = await scan(request);
        scans.push(page.rows.length);
        return page;
      };
    }
    const rollUp = { prefix: "", delimiter: "/" };
    expect((await node.list({ rollUp })).map(({ key }) => key)).toEqual(["full/", "gone/"]);
    expect(scans).toEqual([2, 2]);

    node.links[3].cut = true;
    await Promise.all(keys.slice(300).map((key) => node.delete(key)));
    node.links[3].cut = false;
    await time.sleep(10);
    scans.length = 0;
    expect((await node.list({ rollUp })).map(({ key }) => key)).toEqual(["full/"]);
    expect(scans.length).toBeLessThan(10);
  }));

test("without a read quorum a listing fails rather than being empty", () =>
  inWorld({}, async ({ nodes: [node] }) => {
    for (const link of node.links.slice(1)) link.cut = true;
    expect(await node.list().catch((error) => error.code)).toBe("ServiceUnavailable");
  }));

test("a sealed bucket takes no more data of that epoch, also after a restart", () =>
  inWorld({}, async ({ nodes: [node], drives }) => {
    expect(await node.list({ seal: 0 })).toEqual([]);
    for (const drive of drives) drive.restart();
    expect(await node.put("late", Buffer.from("x")).catch((error) => error.code)).toBe("BucketSealed");
    expect(await node.list()).toEqual([]);
    await node.put("late", Buffer.from("x"), undefined, 1);
    expect(await node.list()).toHaveLength(1);
  }));
