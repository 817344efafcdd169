/** Orders of events that chance is unlikely to produce, forced one by one. */
import { expect, spyOn, test } from "bun:test";
import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { pack, unpack } from "msgpackr";
import { seal, seedOf } from "../../src/drive/bitrot.ts";
import { IndexDatabase } from "../../src/drive/database.ts";
import { fenced } from "../../src/drive/errors.ts";
import { packRecord, tombstone } from "../../src/drive/record.ts";
import { objectSlot, uploadSlot } from "../../src/drive/slot.ts";
import { Rejection, Transaction } from "../../src/set/transaction.ts";
import { ATTRIBUTES, BUCKET, inWorld, md5 } from "../simulation/world.ts";

const SLOT = objectSlot(BUCKET, "k");
const codeOf = (error) => error.code;
const keysOf = async (node) => (await node.list()).map(({ key }) => key);

/** A world in which `k` is "old" on every drive. */
const withOldValue = (options, script) =>
  inWorld(options, async (world) => {
    await world.nodes[0].put("k", Buffer.from("old"));
    await world.time.sleep(10);
    await script(world);
  });

test("drives that all failed at once are trusted again when they reopen", () =>
  withOldValue({}, async ({ nodes: [node], drives }) => {
    const sync = spyOn(IndexDatabase.prototype, "sync").mockImplementation(() => {
      throw new Error("a passing fault");
    });
    await node.put("other", Buffer.from("x")).catch(codeOf);
    sync.mockRestore();
    for (const drive of drives) drive.restart();
    expect(String((await node.get("k")).bytes)).toBe("old");
  }));

test("a write whose sync failed keeps its shards, because its rows may have survived", () =>
  withOldValue({}, async (world) => {
    const [node] = world.nodes;
    const bytes = world.bytes(200_000);
    const sync = spyOn(IndexDatabase.prototype, "sync").mockImplementation(() => {
      throw new Error("a passing fault");
    });
    expect(await node.put("k", bytes).catch(codeOf)).toBe("ServiceUnavailable");
    sync.mockRestore();
    for (const drive of world.drives) drive.restart();
    expect(md5((await node.get("k")).bytes)).toBe(md5(bytes));
  }));

test("a repair that was cut off does not replace the shard it was mending", () =>
  inWorld({}, async (world) => {
    await world.nodes[0].put("k", world.bytes(500_000));
    const [drive] = world.drives;
    const [file] = drive.shardFiles();
    const before = md5(readFileSync(file));
    drive.restart(() => writeFileSync(join(drive.paths.staging, basename(file)), "half a shard"));
    expect(drive.shardFiles().map((path) => md5(readFileSync(path)))).toEqual([before]);
  }));

test.each([
  [2, 1, 1],
  [12, 4, 5],
])("%d+%d: a write cut off while a drive is dead leaves the old value", (data, parity, missed) =>
  withOldValue({ data, parity }, async (world) => {
    const [node] = world.nodes;
    node.links.at(-1).cut = true;
    node.refresh();
    for (const link of node.links.slice(0, missed)) link.drops = ["accept"];
    expect(await node.put("k", Buffer.from("new")).catch(codeOf)).toBe("ServiceUnavailable");
    for (const link of node.links) link.drops = [];
    expect(String((await node.get("k")).bytes)).toBe("old");
  }),
);

test("a completion that was cut off as a drive died goes forward, since its parts are safe", () =>
  withOldValue({ data: 4, parity: 2 }, async (world) => {
    const [node] = world.nodes;
    const request = { pool: 0, slot: uploadSlot(BUCKET, "k", "upload"), epoch: 0 };
    await node.service.createUpload({ ...request, attributes: ATTRIBUTES });
    const staged = await node.stage(request.slot, Buffer.from("new"));
    const { etag } = await node.service.commitPart({ ...request, number: 1, staged });
    for (const link of node.links.slice(3)) link.drops = ["accept"];
    const completing = node.service.completeUpload({ ...request, completion: { parts: [{ number: 1, etag }] } });
    expect(await completing.catch(codeOf)).toBe("ServiceUnavailable");
    await world.calm();
    node.links[5].cut = true;
    expect(String((await node.get("k")).bytes)).toBe("new");
  }));

test("a drive that has an object's files but missed its list of parts stays pending", () =>
  inWorld({}, async (world) => {
    const [node] = world.nodes;
    const request = { pool: 0, slot: uploadSlot(BUCKET, "k", "upload"), epoch: 0 };
    await node.service.createUpload({ ...request, attributes: ATTRIBUTES });
    const staged = await node.stage(request.slot, Buffer.from("new"));
    const { etag } = await node.service.commitPart({ ...request, number: 1, staged });
    node.links[0].drops = ["accept"];
    await node.service.completeUpload({ ...request, completion: { parts: [{ number: 1, etag }] } });
    node.links[0].drops = [];
    await node.service.amend({ pool: 0, slot: SLOT, amendment: { tags: [["a", "b"]] } });
    node.links[0].drops = ["accept"];
    expect((await node.repair(SLOT)).whole).toBe(0b1110);
    node.links[0].drops = [];
    expect((await node.repair(SLOT)).whole).toBe(0b1111);
  }));

test("an object is not called lost because a drive came back just too late to be asked", () =>
  inWorld({ data: 2, parity: 1 }, async (world) => {
    const [node] = world.nodes;
    await node.put("k", world.bytes(200_000));
    rmSync(world.drives[0].shardFiles()[0]);
    node.set.members[1].online = false;
    const { local } = world.drives[2];
    spyOn(local, "readBlock").mockImplementationOnce((request) => {
      node.set.members[1].online = true;
      return local.readBlock(request);
    });
    expect((await node.repair(SLOT)).lost).toBe(false);
  }));

test("a conditional write whose first try is rolled forward during its second is not refused", () =>
  withOldValue({}, async ({ nodes: [node, other] }) => {
    const reach = ({ links }, call, drives) => {
      for (const [index, link] of links.entries()) link.drops = drives.includes(index) ? [] : [call];
    };
    const { propose } = Transaction.prototype;
    const failOn = (drives, afterwards) =>
      async function (slot, proposal) {
        reach(node, "accept", drives);
        await propose.call(this, slot, proposal).catch(codeOf);
        await afterwards();
        throw new Rejection(fenced(this.ballot), 4);
      };
    using _ = spyOn(Transaction.prototype, "propose")
      .mockImplementationOnce(failOn([2, 3], () => reach(node, "promise", [0, 1, 3])))
      .mockImplementationOnce(
        failOn([0], async () => {
          reach(node, "promise", [0, 1, 2, 3]);
          reach(other, "promise", [1, 2, 3]);
          other.links[0].drops.push("accept");
          await other.service.settle({ pool: 0, slot: SLOT });
        }),
      );
    const written = await node.put("k", Buffer.from("new"), { ifMatch: [md5(Buffer.from("old"))] }).catch(codeOf);
    expect(written.etag).toBe(md5(Buffer.from("new")));
  }));

test("a repair whose only target fails between two blocks gives its buffers back", () =>
  inWorld({}, async (world) => {
    const [node] = world.nodes;
    await node.put("k", world.bytes(2_200_000));
    rmSync(world.drives[0].shardFiles()[0]);
    node.links[0].drops = ["writeShard"];
    await node.repair(SLOT);
    await world.time.sleep(100);
    expect(world.buffersInUse).toBe(0);
  }));

test("a key that can never be decided is listed once that is certain, is never guessed at, and can be deleted", () =>
  withOldValue({ data: 2, parity: 1 }, async (world) => {
    const [node] = world.nodes;
    node.links[0].drops = ["accept"];
    node.links[1].cut = true;
    node.refresh();
    await node.put("k", Buffer.from("new")).catch(codeOf);
    world.drives[0].wipe();
    await world.calm();
    expect(await node.get("k").catch(codeOf)).toBe("ServiceUnavailable");
    expect(await keysOf(node).catch(codeOf)).toBe("ServiceUnavailable");
    await world.drives[0].local.doubt(SLOT);
    await world.drives[0].local.finishFilling();
    node.refresh();
    expect(await keysOf(node)).toEqual(["k"]);
    await node.delete("k");
    expect(await keysOf(node)).toEqual([]);
  }));

test("a discard that overtakes its own commit leaves the row its shard", () =>
  withOldValue({}, async (world) => {
    const [node] = world.nodes;
    const held = { discardShard: [], accept: [] };
    for (const { local } of world.drives) {
      for (const name of Object.keys(held)) {
        local[name] = (request) =>
          new Promise((resolve) => held[name].push(() => resolve(delete local[name] && local[name](request))));
      }
    }
    const bytes = world.bytes(200_000);
    expect(await node.put("k", bytes).catch(codeOf)).toBe("ServiceUnavailable");
    await world.time.sleep(10);
    for (const release of Object.values(held).flat()) release();
    await world.calm();
    expect(md5((await node.get("k")).bytes)).toBe(md5(bytes));
  }));

test("a drive that lost its log does not bring a deleted key back", () =>
  withOldValue({}, async ({ nodes: [node], drives: [drive], time }) => {
    drive.restart();
    await node.delete("k");
    await time.sleep(100);
    const stale = `${drive.paths.root}-stale.db`;
    cpSync(drive.paths.index, stale);
    drive.restart(() => {
      cpSync(stale, drive.paths.index);
      rmSync(drive.paths.wal);
    });
    expect(await drive.rows()).toHaveLength(1);
    await node.repair(SLOT);
    await drive.local.finishFilling();
    await time.sleep(100);
    expect(await drive.rows()).toEqual([]);
    expect(await node.get("k")).toBeUndefined();
  }));

test.each([
  ["HEAD", (set) => set.rotationOf("k"), (node) => node.service.getObject({ pool: 0, slot: SLOT }).catch(() => [])],
  ["a listing", () => BUCKET % 4, (node) => node.list({ limit: 5 })],
])("%s does not see a deleted key whose tombstone is cleared between two answers", (_, rotation, read) =>
  withOldValue({}, async (world) => {
    const [writer, reader] = world.nodes;
    const [{ index: stale }] = reader.set.inReadOrder(rotation(reader.set));
    writer.links[stale].cut = true;
    await writer.delete("k");
    await world.calm();
    for (const [index, link] of reader.links.entries()) link.delayMs = index === stale ? 0 : 60;
    const reading = read(reader);
    await world.time.sleep(3);
    await writer.repair(SLOT);
    expect(await reading).toEqual([]);
  }),
);

test("one full drive does not fail a write that the others are slow to take", () =>
  inWorld({}, async ({ nodes: [node], drives, time }) => {
    drives[0].freeBytes = 0;
    await time.sleep(500);
    for (const link of node.links.slice(1)) link.delayMs = 450;
    expect((await node.put("k", Buffer.from("x"))).size).toBe(1);
  }));

test.each([
  ["storage class", 5, 9],
  ["feature", 12, 1 << 20],
])("a record with an unknown %s is refused, and harms nothing", (_, position, value) =>
  inWorld({}, async ({ drives: [{ local }] }) => {
    const stamp = "1".repeat(24);
    const fields = unpack(packRecord(SLOT, stamp, tombstone(stamp, 0)).subarray(8)).with(position, value);
    const record = seal(pack(fields), seedOf(`${BUCKET}/0/${stamp}//k`));
    expect(await local.accept({ slot: SLOT, stamp, record }).catch((error) => error.message)).toContain("newer Bunker");
    expect(local.failure).toBeUndefined();
  }),
);
