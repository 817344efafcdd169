import { Database } from "bun:sqlite";
import { expect, spyOn, test } from "bun:test";
import { cpSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { IndexDatabase } from "../../src/drive/database.ts";
import { objectSlot } from "../../src/drive/slot.ts";
import { BLOCK_BYTES } from "../../src/set/erasure-set.ts";
import { BUCKET, inWorld, md5 } from "../simulation/world.ts";

const ONE_DRIVE = { data: 1, parity: 0 };

test("writes that arrive together share a sync, which comes before their answers", () =>
  inWorld(ONE_DRIVE, async ({ nodes: [node], drives: [drive] }) => {
    node.set.members[0].drive = drive.local;
    using sync = spyOn(IndexDatabase.prototype, "sync");
    const syncsAtAnswer = await Promise.all(
      Array.from({ length: 50 }, (_, at) => node.put(`k${at}`, Buffer.from("x")).then(() => sync.mock.calls.length)),
    );
    expect(new Set(syncsAtAnswer)).toEqual(new Set([1]));
  }));

test("a failed sync is never acknowledged, and closes the drive", () =>
  inWorld(ONE_DRIVE, async ({ nodes: [node], drives: [drive] }) => {
    using _ = spyOn(IndexDatabase.prototype, "sync").mockImplementation(() => {
      throw Object.assign(new Error("i/o error"), { code: "EIO" });
    });
    expect(await node.put("k", Buffer.from("x")).catch((error) => error.code)).toBe("ServiceUnavailable");
    expect(drive.local.failure).toBe("i/o error");
  }));

test("a drive that was deleted while open acknowledges nothing more", () =>
  inWorld(ONE_DRIVE, async ({ nodes: [node], drives: [drive] }) => {
    rmSync(drive.paths.root, { recursive: true });
    expect(await node.put("k", Buffer.from("x")).catch((error) => error.code)).toBe("ServiceUnavailable");
  }));

test("a restart places a claimed shard that was still staged, and removes an unclaimed one", () =>
  inWorld(ONE_DRIVE, async (world) => {
    const [[node], [drive]] = [world.nodes, world.drives];
    const bytes = world.bytes(BLOCK_BYTES + 5);
    await node.put("k", bytes);
    const [placed] = drive.shardFiles();
    drive.restart(() => {
      const staged = join(drive.paths.staging, basename(placed));
      renameSync(placed, staged);
      cpSync(staged, join(drive.paths.staging, "0".repeat(24)));
    });
    expect(drive.shardFiles()).toEqual([placed]);
    expect(md5((await node.get("k")).bytes)).toBe(md5(bytes));
  }));

test("a shard that nobody commits is removed in time, and its late commit refused", () =>
  inWorld(ONE_DRIVE, async (world) => {
    const [[node], [drive]] = [world.nodes, world.drives];
    const slot = objectSlot(BUCKET, "k");
    const staged = await node.stage(slot, world.bytes(1000));
    await world.time.sleep(11 * 60_000);
    expect(drive.shardFiles()).toEqual([]);
    const request = { pool: 0, slot, epoch: 0, staged, attributes: { storageClass: "STANDARD", headers: {} } };
    expect(await node.service.putStaged(request).catch((error) => error.code)).toBe("ServiceUnavailable");
  }));

test("an index whose log was lost in a crash is no longer trusted to know what is absent", () =>
  inWorld({}, async ({ drives: [drive] }) => {
    const copy = `${drive.paths.root}-crashed`;
    cpSync(drive.paths.system, copy, { recursive: true });
    drive.restart();
    expect(drive.local.filling).toBe(false);
    drive.restart(() => cpSync(copy, drive.paths.system, { recursive: true }));
    expect(drive.local.filling).toBe(false);
    drive.restart(() => {
      cpSync(join(copy, "index.db"), drive.paths.index);
      rmSync(drive.paths.wal);
    });
    expect(drive.local.filling).toBe(true);
  }));

test("so is one whose log has a flipped bit, which makes SQLite drop the writes after it", () =>
  inWorld({}, async ({ nodes: [node], drives: [drive] }) => {
    await node.put("k", Buffer.from("x"));
    const copy = `${drive.paths.root}-crashed`;
    cpSync(drive.paths.system, copy, { recursive: true });
    drive.restart(() => {
      cpSync(copy, drive.paths.system, { recursive: true });
      const log = readFileSync(drive.paths.wal);
      log[200] ^= 1;
      writeFileSync(drive.paths.wal, log);
    });
    expect(await drive.rows()).toEqual([]);
    expect(drive.local.filling).toBe(true);
  }));

test("an index from a newer release is refused", () =>
  inWorld(ONE_DRIVE, async ({ drives: [drive] }) => {
    const upgrade = () => {
      using database = new Database(drive.paths.index);
      database.run("PRAGMA user_version = 99");
    };
    expect(() => drive.restart(upgrade)).toThrow("newer Bunker");
  }));

test("the index gives the space of deleted objects back", () =>
  inWorld(ONE_DRIVE, async (world) => {
    const [[node], [drive]] = [world.nodes, world.drives];
    const keys = Array.from({ length: 200 }, (_, at) => `k${at}`);
    for (const key of keys) await node.put(key, world.bytes(100_000));
    expect(statSync(drive.paths.index).size).toBeGreaterThan(10_000_000);
    for (const key of keys) await node.delete(key);
    await world.calm();
    expect(statSync(drive.paths.index).size).toBeLessThan(2_000_000);
  }));
