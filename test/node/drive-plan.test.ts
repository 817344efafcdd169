import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { planDrives } from "../../src/node/drive-plan.ts";
import { endpointName } from "../../src/store/layout.ts";

const NODES = ["a", "b", "c", "d"];
const set = (path: string) => NODES.map((node) => ({ node, path }));
const layout = [[set("/1"), set("/2")], [set("/3")]];
const endpoints = layout.flat(2);
const newId = () => crypto.randomUUID();
const blank = { state: "blank", onRootFilesystem: true };

/** Nodes that act on what they last heard, one order at a time. */
class World {
  readonly drives = new Map(endpoints.map((endpoint) => [endpointName(endpoint), blank]));
  readonly #heard = new Map(NODES.map((node) => [node, new Map()]));

  #own(node: string) {
    return [...this.drives].filter(([name]) => name.startsWith(node));
  }

  hear(node: string, from: string) {
    for (const [name, report] of this.#own(from)) this.#heard.get(node).set(name, report);
  }

  plan(node: string, more = {}) {
    this.hear(node, node);
    const reports = this.#heard.get(node);
    return planDrives({ layout, reports, self: node, serving: [], earlierPlaces: new Map(), newId, ...more });
  }

  act(node: string) {
    const { orders, mistakes } = this.plan(node);
    expect([...mistakes]).toEqual([]);
    const [name, before] = this.#own(node).find(([own]) => orders.has(own)) ?? [];
    if (!name) return;
    const { action, format } = orders.get(name);
    expect(action).not.toBe("refill");
    if (before.state === "open" || before.state === "closed") expect(format.this).toBe(before.format.this);
    this.drives.set(name, { ...blank, state: action, format });
  }

  crash(node: string) {
    this.#heard.get(node).clear();
    for (const [name, report] of this.#own(node)) {
      for (const heard of this.#heard.values()) heard.delete(name);
      if (report.state === "open") this.drives.set(name, { ...report, state: "closed" });
    }
  }

  settle(rounds = 16) {
    for (let round = 0; round < rounds; round++) {
      for (const node of NODES) {
        for (const from of NODES) this.hear(node, from);
        this.act(node);
      }
    }
  }
}

test("two pools are formatted exactly once, however nodes crash and whatever they have yet to hear", () => {
  const node = fc.constantFrom(...NODES);
  const step = fc.oneof(
    { weight: 12, arbitrary: fc.tuple(fc.constant("hear"), node, node) },
    { weight: 8, arbitrary: fc.tuple(fc.constant("act"), node) },
    { weight: 1, arbitrary: fc.tuple(fc.constant("crash"), node) },
  );
  const property = fc.property(fc.nat(9), fc.array(step, { maxLength: 200, size: "max" }), (calmRounds, steps) => {
    const world = new World();
    world.settle(calmRounds);
    for (const [action, ...nodes] of steps) world[action](...nodes);
    world.settle();
    const reports = [...world.drives.values()];
    expect(reports.map(({ state, format }) => `${state} ${format.poolCount}`)).toEqual(Array(12).fill("open 2"));
    expect(new Set(reports.map(({ format }) => format.deployment)).size).toBe(1);
    expect(reports.map(({ format }) => format.this)).toEqual([0, 8].flatMap((at) => reports[at].format.sets.flat()));
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test("reordered drives that are wiped one just after the other are not given the same place", () => {
  const world = new World();
  world.settle();
  const [first, second] = ["a/1", "a/2"].map((name) => world.drives.get(name));
  world.drives.set("a/1", second).set("a/2", first);
  const earlierPlaces = world.plan("a").places;
  const placeFor = (name: string) => {
    world.drives.set(name, blank);
    return world.plan("a", { earlierPlaces }).orders.get(name).format.this;
  };
  expect([placeFor("a/2"), placeFor("a/1")]).toEqual([first.format.this, second.format.this]);
});

test("an empty drive waits while it could be standing in for a reordered one that is away", () => {
  const world = new World();
  world.settle();
  const [first, second] = ["b/1", "b/2"].map((name) => world.drives.get(name));
  world.drives.set("b/1", second).set("b/2", first).set("a/1", blank);
  world.hear("a", "b");
  world.crash("d");
  expect(world.plan("a").orders.has("a/1")).toBe(false);
  expect(world.plan("a").problems.get("a/1")).toContain("its place is unclear");
});
