import { expect, test } from "bun:test";
import { objectSlot } from "../../src/drive/slot.ts";
import { BUCKET, inWorld } from "../simulation/world.ts";

const located = { pool: 0, slot: objectSlot(BUCKET, "k") };
const transition = { tier: "COLD", id: "remote" };
const manifest = { size: 9, blockBytes: 16, checksums: Uint8Array.of(1, 2, 3, 4) };

async function beginMove(world) {
  const [mover] = world.nodes;
  await mover.put("k", world.bytes(9));
  await world.time.sleep(100);
  const { stamp, record } = await mover.service.examine(located);
  const finish = () =>
    mover.service.switchToTier({ ...located, stamp, transition, manifest }).catch(({ code }) => code);
  return { finish, disown: (node) => node.service.disown({ ...located, id: transition.id, born: record.born }) };
}

/** Of three, one drive is enough for a row to be rolled forward. */
const THREE_DRIVES = { data: 2, parity: 1 };

/** The switch reaches the first drive only. */
async function cutOff(world, finish) {
  for (const link of world.nodes[0].links.slice(1)) link.drops = ["accept"];
  expect(await finish()).toBe("ServiceUnavailable");
}

const read = (node) => node.service.getObject({ ...located, withContent: true });

test("a copy that is disowned can no longer be switched to, and one that was switched to is not disowned", async () => {
  await inWorld({}, async (world) => {
    const late = await beginMove(world);
    expect(await late.disown(world.nodes[1])).toBe(true);
    expect(await late.finish()).toBe("PreconditionFailed");
    const early = await beginMove(world);
    expect(await early.finish()).toMatchObject({ tier: "COLD" });
    expect(await early.disown(world.nodes[1])).toBe(false);
  });
});

test("a switch that was cut off on a drive that is away cannot turn up after its copy was disowned", async () => {
  await inWorld(THREE_DRIVES, async (world) => {
    const { finish, disown } = await beginMove(world);
    await cutOff(world, finish);
    const other = world.nodes[1];
    other.links[0].cut = true;
    other.refresh();
    expect(await disown(other)).toBe(true);
    await world.calm();
    other.links[2].cut = true;
    other.refresh();
    expect((await read(other)).bytes).toHaveLength(9);
  });
});

test("a switch that is rolled forward takes its manifest along, so the drive that had it may go", async () => {
  await inWorld(THREE_DRIVES, async (world) => {
    const { finish, disown } = await beginMove(world);
    await cutOff(world, finish);
    const other = world.nodes[1];
    other.links[2].cut = true;
    other.refresh();
    expect(await disown(other)).toBe(false);
    await world.calm();
    world.drives[0].wipe();
    expect((await read(other)).manifest).toEqual(manifest);
  });
});

test("drives that take the place of a version in a tier say so, once for each write", async () => {
  await inWorld({}, async (world) => {
    const [node] = world.nodes;
    const released = [];
    node.set.context.owner.reportRelease = (_, { id }) => released.push(id);
    await (await beginMove(world)).finish();
    await node.service.amend({ ...located, latest: false, amendment: { tags: [["a", "b"]] } });
    await world.time.sleep(100);
    expect(released).toEqual([]);
    await (await beginMove(world)).finish();
    await node.delete("k");
    expect(released).toEqual(["remote", "remote"]);
  });
});

test("of those who make the same change to a restore at once, one hears that it made it", async () => {
  await inWorld({}, async (world) => {
    await (await beginMove(world)).finish();
    for (const restore of [{ until: 1, isReady: true }, undefined]) {
      const mark = (node) => node.service.markRestore({ ...located, id: transition.id, restore });
      const replies = await Promise.all([world.nodes[0], world.nodes[0]].map(mark));
      expect(replies.filter(({ wasPresent }) => !wasPresent)).toHaveLength(1);
    }
  });
});
