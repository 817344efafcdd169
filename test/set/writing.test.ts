import { expect, test } from "bun:test";
import { objectSlot, Space, uploadSlot } from "../../src/drive/slot.ts";
import { BLOCK_BYTES } from "../../src/set/erasure-set.ts";
import { ATTRIBUTES, BUCKET, inWorld, md5 } from "../simulation/world.ts";

const codeOf = (error) => error.code;
const text = async (node, key) => (await node.get(key))?.bytes.toString();

test.each([1, 2])("a write that reached only %d of 4 drives is rolled back for good", (reached) =>
  inWorld({}, async (world) => {
    const [writer, reader] = world.nodes;
    await writer.put("k", Buffer.from("old"));
    await world.time.sleep(10);
    const { index: first } = reader.set.inReadOrder(reader.set.rotationOf("k"))[0];
    for (let at = reached; at < 4; at++) writer.links[(first + at) % 4].drops = ["accept"];
    expect(await writer.put("k", Buffer.from("new")).catch(codeOf)).toBe("ServiceUnavailable");
    expect(await text(reader, "k")).toBe("old");
    await world.time.sleep(10);
    for (let at = 2; at < 4; at++) reader.links[(first + at) % 4].cut = true;
    expect(await text(reader, "k")).toBe("old");
  }),
);

test("a write that may have been acknowledged is rolled forward, never passed over", () =>
  inWorld({}, async (world) => {
    const [writer, reader] = world.nodes;
    await writer.put("k", Buffer.from("old"));
    await world.time.sleep(10);
    for (const link of writer.links) link.drops = ["confirm"];
    writer.links[0].cut = true;
    await writer.put("k", Buffer.from("new"));
    reader.links[1].cut = true;
    expect(await text(reader, "k")).toBe("new");
  }));

test("a writer whose clock is an hour behind still writes last", () =>
  inWorld({}, async ({ nodes: [ahead, behind] }) => {
    behind.skew.ms = -3_600_000;
    await ahead.put("k", Buffer.from("first"));
    await behind.put("k", Buffer.from("second"));
    expect(await text(ahead, "k")).toBe("second");
  }));

test("a write that arrives after a delete was cleared away does not bring the key back", () =>
  inWorld({}, async (world) => {
    const [slow, quick] = world.nodes;
    await quick.put("k", Buffer.from("old"));
    for (const link of slow.links) link.delayMs = 100_000;
    expect(await slow.put("k", Buffer.from("late")).catch(codeOf)).toBe("ServiceUnavailable");
    await quick.delete("k");
    await world.time.sleep(10);
    for (const drive of world.drives) drive.restart();
    await world.time.sleep(200_000);
    for (const drive of world.drives) expect(await drive.rows()).toEqual([]);
  }));

test("a tombstone stays until the drive that missed it has it", () =>
  inWorld({}, async (world) => {
    const [node] = world.nodes;
    await node.put("k", Buffer.from("old"));
    node.links[0].cut = true;
    await node.delete("k");
    await world.sweep();
    expect(await world.drives[1].rows()).toHaveLength(1);
    await world.calm();
    await world.sweep();
    for (const drive of world.drives) expect(await drive.rows()).toEqual([]);
  }));

test.each([
  ["hung", 10_000_000],
  ["slow", 700],
])("a %s drive costs one short wait, and then nothing", (_, delayMs) =>
  inWorld({}, async (world) => {
    const [node] = world.nodes;
    const { time } = world;
    const large = world.bytes(12 * BLOCK_BYTES);
    await node.put("before", large);
    const { index } = node.set.inReadOrder(node.set.rotationOf("before"))[0];
    node.links[index].delayMs = delayMs;
    const start = time.elapsedMs;
    await node.put("large", large);
    expect(md5((await node.get("before")).bytes)).toBe(md5(large));
    for (let count = 0; count < 100; count++) {
      await node.put(`small${count}`, Buffer.from("x"));
      expect(await text(node, `small${count}`)).toBe("x");
    }
    expect(await node.list()).toHaveLength(102);
    expect(time.elapsedMs - start).toBeLessThan(4000);
    expect(world.buffersInUse).toBe(0);
  }),
);

test("each drive that is away adds a parity shard, and half of them away refuses writes", () =>
  inWorld({ data: 12, parity: 4 }, async ({ nodes: [node] }) => {
    for (const [away, parity] of [
      [0, 4],
      [2, 6],
      [7, 8],
    ]) {
      for (const link of node.links.slice(0, away)) link.cut = true;
      node.refresh();
      await node.put("k", Buffer.from("x"));
      expect((await node.list())[0].record.data.parityShards).toBe(parity);
    }
    node.links[7].cut = true;
    node.refresh();
    expect(await node.put("k", Buffer.from("y")).catch(codeOf)).toBe("ServiceUnavailable");
  }));

test("full drives refuse data with a clear error, keep the old value, and still delete", () =>
  inWorld({}, async (world) => {
    const [node] = world.nodes;
    await node.put("k", Buffer.from("old"));
    for (const drive of world.drives.slice(2)) drive.freeBytes = 0;
    await world.time.sleep(1000);
    for (const size of [10, BLOCK_BYTES]) {
      expect(await node.put("k", world.bytes(size)).catch(codeOf)).toBe("StorageFull");
      expect(await text(node, "k")).toBe("old");
    }
    await node.delete("k");
    await world.calm();
    await world.sweep();
    expect(await node.get("k")).toBeUndefined();
    expect(world.drives.flatMap((drive) => drive.shardFiles())).toEqual([]);
  }));

test("a drive that missed a completion keeps its parts until it has the object", () =>
  inWorld({ data: 4, parity: 2 }, async (world) => {
    const [node] = world.nodes;
    const bytes = world.bytes(9000);
    const request = { pool: 0, slot: uploadSlot(BUCKET, "k", "upload"), epoch: 0 };
    await node.service.createUpload({ ...request, attributes: ATTRIBUTES });
    await node.service.commitPart({ ...request, number: 1, staged: await node.stage(request.slot, bytes) });
    const { local } = world.drives[0];
    const accept = local.accept.bind(local);
    local.accept = (asked) => (asked.slot.space === Space.objects ? Promise.reject(new Error("lost")) : accept(asked));
    await node.service.completeUpload({ ...request, completion: { parts: [{ number: 1, etag: md5(bytes) }] } });
    await world.calm();
    await node.repair(request.slot);
    await world.calm();
    expect(world.drives[0].shardFiles()).toHaveLength(1);

    local.accept = accept;
    // The first round brings the object, and the second can then drop the parts.
    await world.sweep();
    await world.sweep();
    await world.calm();
    for (const drive of world.drives) expect(await drive.rows(Space.parts)).toEqual([]);
    expect(await node.repair(objectSlot(BUCKET, "k"), true)).toMatchObject({ changed: false, whole: 0b111111 });
  }));
