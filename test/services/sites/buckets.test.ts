import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { MemorySite, settle } from "./site.ts";

const NAME = "bucket";
const create = (site: MemorySite, owner: string) => site.buckets.create(NAME, { owner, versioning: "Enabled" });
const find = async (site: MemorySite) => (await site.buckets.list())[0];

const ACTIONS = {
  create,
  delete: (site) => site.buckets.delete(NAME),
  tag: (site, tags) => site.buckets.update(NAME, () => ({ tags })),
  fill: async (site) => site.filled.add((await site.buckets.get(NAME)).id),
};

test("no change, crash or lost message removes a bucket with objects or changes its owner, and the sites agree", async () => {
  const step = fc.record({
    site: fc.nat(2),
    action: fc.constantFrom(...Object.keys(ACTIONS), "create", "delete", ...Array(5).fill("tell")),
    owner: fc.constantFrom("ann", "ann", "bob"),
    hops: fc.constantFrom(1, 2),
    writes: fc.option(fc.nat(3), { freq: 2 }),
  });
  const run = async (steps) => {
    const sites = [-3600_000, 0, 3600_000].map((skewMs, number) => new MemorySite(number, skewMs));
    const held = new Map();
    for (const { site, action, owner, hops, writes } of steps) {
      const [here, there] = [sites[site], sites[(site + hops) % 3]];
      there.writesLeft = writes ?? Number.POSITIVE_INFINITY;
      if (action === "tell") await here.tell(there);
      else await ACTIONS[action](here, owner).catch((error) => expect(error.code).toContain("Bucket"));
      there.writesLeft = Number.POSITIVE_INFINITY;
      const bucket = await find(here);
      if (here.filled.has(bucket?.id) && !held.has(here)) held.set(here, [bucket.id, bucket.settings.owner]);
    }
    for (let round = 0; round < 2; round++) for (const site of sites) for (const other of sites) await site.tell(other);
    for (const [site, [id, owner]] of held) expect(await find(site)).toMatchObject({ id, settings: { owner } });

    // Bob gives way, unless only he has objects.
    const owners = new Set([...held.values()].map(([, owner]) => owner));
    const winner = owners.has("ann") ? "ann" : [...owners][0];
    for (let round = 0; winner && round < 3; round++) {
      for (const site of sites) {
        if ([winner, undefined].includes((await find(site))?.settings.owner)) continue;
        site.filled.clear();
        await site.buckets.delete(NAME);
      }
      for (const site of sites) for (const other of sites) await site.tell(other);
    }
    await settle(...sites);
    const ends = await Promise.all(sites.map(find));
    const [first, ...others] = ends.map((bucket) => bucket && [bucket.createdAt, bucket.settings]);
    expect(others).toEqual([first, first]);
    if (winner) expect(ends[0].settings.owner).toBe(winner);
  };
  const numRuns = Number(process.env.BUNKER_TEST_SITE_RUNS ?? 60);
  const seed = process.env.BUNKER_TEST_SITE_RUNS ? undefined : 1;
  await fc.assert(fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 40, size: "max" }), run), {
    numRuns,
    seed,
  });
});

const CHANGES = {
  "a setting": (site) => ACTIONS.tag(site, "new"),
  "a deletion": ACTIONS.delete,
  "a replacement": (site) => ACTIONS.delete(site).then(() => create(site, "bob")),
};

test.each(Object.entries(CHANGES))("%s that is cut off at any write ends as its site made it", async (_, change) => {
  for (let writes = 0, isCut = true; isCut; writes++) {
    const [a, b] = [new MemorySite(1), new MemorySite(2, 3600_000)];
    await create(a, "ann");
    await settle(a, b);
    await change(a);
    const before = await a.digests();
    b.writesLeft = writes;
    isCut = (await a.tell(b)).length > 0;
    b.writesLeft = Number.POSITIVE_INFINITY;
    await settle(b, a);
    expect(await a.digests()).toEqual(before);
    expect((await find(b))?.settings).toEqual((await find(a))?.settings);
  }
});
