import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import { copyFileSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { objectSlot } from "../../src/drive/slot.ts";
import { BLOCK_BYTES, INLINE_BYTES } from "../../src/set/erasure-set.ts";
import { BUCKET, inWorld, md5 } from "../simulation/world.ts";

const SIZES = [0, 1, 4097, INLINE_BYTES, INLINE_BYTES + 1, BLOCK_BYTES, 2 * BLOCK_BYTES + 3];
const codeOf = (error) => error.code;

function flipByte(path, at) {
  const bytes = readFileSync(path);
  bytes[at] ^= 1;
  writeFileSync(path, bytes);
}

function editIndex(drive, sql) {
  drive.restart(() => {
    using database = new Database(drive.paths.index);
    database.run(sql);
  });
}

test.each([
  [1, 0],
  [1, 1],
  [2, 2],
  [3, 2],
  [12, 4],
  [8, 8],
])("%d+%d gives back every size and range with its parity lost", (data, parity) =>
  inWorld({ data, parity }, async (world) => {
    const [node] = world.nodes;
    for (const size of SIZES) {
      const bytes = world.bytes(size);
      await node.put(`k${size}`, bytes);
      await world.time.sleep(10);
      for (const lost of [0, parity]) {
        const first = world.random.below(data + parity);
        for (let at = 0; at < lost; at++) node.links[(first + at) % (data + parity)].cut = true;
        expect(md5((await node.get(`k${size}`)).bytes)).toBe(md5(bytes));
        const offset = world.random.below(size);
        const length = world.random.below(size - offset);
        const range = await node.get(`k${size}`, [offset, length]);
        expect(md5(range.bytes)).toBe(md5(bytes.subarray(offset, offset + length)));
      }
      await world.calm();
    }
  }),
);

test("a small range reads one shard of one block", () =>
  inWorld({ data: 4, parity: 2 }, async (world) => {
    await world.nodes[0].put("k", world.bytes(3 * BLOCK_BYTES));
    const lengths = [];
    for (const { local } of world.drives) {
      const readBlock = local.readBlock.bind(local);
      local.readBlock = (request) => lengths.push(request.length) && readBlock(request);
    }
    await world.nodes[0].get("k", [BLOCK_BYTES + 5, 100]);
    expect(lengths).toEqual([BLOCK_BYTES / 4]);
  }));

test.each([
  ["a flipped bit", (files, at) => flipByte(files[at], 2000)],
  ["a short file", (files, at) => truncateSync(files[at], 5000)],
  ["another drive's shard", (files, at) => copyFileSync(files[(at + 1) % 4], files[at])],
])("%s is never served, and is repaired", (_, damage) =>
  inWorld({}, async (world) => {
    const [node] = world.nodes;
    const bytes = world.bytes(BLOCK_BYTES + 77);
    await node.put("k", bytes);
    const files = world.drives.map((drive) => drive.shardFiles()[0]);
    for (const at of files.keys()) {
      const good = readFileSync(files[at]);
      damage(files, at);
      expect(md5((await node.get("k")).bytes)).toBe(md5(bytes));
      expect(await node.repair(objectSlot(BUCKET, "k"), true)).toMatchObject({ changed: true, whole: 0b1111 });
      expect(md5(readFileSync(files[at]))).toBe(md5(good));
    }
    // Only data shards are read.
    expect(node.damageReports).toHaveLength(2);
  }),
);

test("damage beyond the parity is an error and a reported loss, and nothing is deleted", () =>
  inWorld({}, async (world) => {
    const [node] = world.nodes;
    await node.put("k", world.bytes(BLOCK_BYTES));
    for (const drive of world.drives.slice(1)) flipByte(drive.shardFiles()[0], 2000);
    expect(await node.get("k").catch(codeOf)).toBe("ServiceUnavailable");
    expect((await node.repair(objectSlot(BUCKET, "k"), true)).lost).toBe(true);
    await world.calm();
    for (const drive of world.drives.slice(1)) flipByte(drive.shardFiles()[0], 2000);
    expect((await node.get("k")).size).toBe(BLOCK_BYTES);
  }));

test("three drives with damage in different blocks are all repaired", () =>
  inWorld({}, async (world) => {
    const [node] = world.nodes;
    await node.put("k", world.bytes(3 * BLOCK_BYTES));
    for (const at of [0, 1, 2]) flipByte(world.drives[at].shardFiles()[0], 2000 + (at * BLOCK_BYTES) / 2);
    expect(await node.repair(objectSlot(BUCKET, "k"), true)).toMatchObject({ whole: 0b1111, lost: false });
    expect((await node.repair(objectSlot(BUCKET, "k"), true)).changed).toBe(false);
  }));

test.each([
  ["record", "UPDATE records SET record = unhex(hex(record) || '00')"],
  ["stamp", "UPDATE records SET stamp = 'f' || substr(stamp, 2)"],
  ["key", "UPDATE records SET key = 'j'"],
  ["inline shard", "UPDATE bodies SET bytes = zeroblob(length(bytes))"],
])("a damaged %s in the index is outvoted and repaired", (_, sql) =>
  inWorld({}, async (world) => {
    const [node] = world.nodes;
    const bytes = world.bytes(5000);
    await node.put("k", bytes);
    await world.time.sleep(10);
    for (const drive of world.drives) {
      editIndex(drive, sql);
      expect((await node.get("k")).bytes).toEqual(bytes);
      expect((await node.list()).map(({ key }) => key)).toEqual(["k"]);
      for (const key of ["j", "k"]) await node.repair(objectSlot(BUCKET, key));
      await world.time.sleep(10);
      expect(await drive.rows()).toEqual(await world.drives[(drive.index + 1) % 4].rows());
      expect((await node.repair(objectSlot(BUCKET, "k"))).changed).toBe(false);
    }
  }),
);

test("on a single drive a damaged record is an error, not an absence, and can be replaced", () =>
  inWorld({ data: 1, parity: 0 }, async ({ nodes: [node], drives: [drive], time }) => {
    await node.put("k", Buffer.from("old"));
    await time.sleep(10);
    editIndex(drive, "UPDATE records SET record = x'00'");
    expect(await node.get("k").catch(codeOf)).toBe("ServiceUnavailable");
    await node.put("k", Buffer.from("new"));
    await time.sleep(10);
    expect(String((await node.get("k")).bytes)).toBe("new");
  }));

test("drives that are filling never vote absent", () =>
  inWorld({}, async ({ nodes: [node], drives, time }) => {
    await node.put("k", Buffer.from("here"));
    await time.sleep(10);
    drives[0].wipe();
    drives[1].wipe();
    expect(String((await node.get("k")).bytes)).toBe("here");
    node.links[2].cut = true;
    node.links[3].cut = true;
    expect(await node.get("k").catch(codeOf)).toBe("ServiceUnavailable");
  }));

test("replaced shards outlive a slow reader, and go after it", () =>
  inWorld({}, async (world) => {
    const [reader, writer] = world.nodes;
    const bytes = world.bytes(6 * BLOCK_BYTES);
    await writer.put("k", bytes);
    const reading = reader.get("k", undefined, () => world.time.sleep(60_000));
    await world.time.sleep(100);
    await writer.delete("k");
    expect(md5((await reading).bytes)).toBe(md5(bytes));
    await world.calm();
    expect(world.drives.flatMap((drive) => drive.shardFiles())).toEqual([]);
  }));
