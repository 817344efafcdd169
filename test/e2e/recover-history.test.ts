/** Drives that disagree about the past, and layouts of more than one set. */
import { afterAll, beforeAll, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { mapLimited } from "../../src/common/lists.ts";
import { OfflineDrive } from "../../src/services/offline/offline-drive.ts";
import { copyDrives, editIndex, recover } from "../services/offline/workbench.ts";
import { Bucket, clientOf, LARGE } from "../support/contents.ts";
import { destroy, flipByte, systemFile, untilFilled, untilSettled, wipe } from "../support/drives.ts";
import { runBunker, temporaryFolder } from "../support/process.ts";
import { startServer, type TestServer } from "../support/server.ts";

let root: string;
beforeAll(async () => {
  root = await temporaryFolder();
});
afterAll(() => wipe(root));

/** A server with one bucket, and what that must hold. */
async function begin(options = {}) {
  const server: TestServer = await startServer({ root: join(root, crypto.randomUUID()), ...options });
  const s3 = clientOf(server);
  await s3.createBucket({ Bucket });
  const expected = new Map<string, Buffer>();
  return {
    server,
    expected,
    async put(Key: string, size = 100) {
      const Body = randomBytes(size);
      await clientOf(server).putObject({ Bucket, Key, Body });
      expected.set(Key, Body);
      return Body;
    },
    async remove(Key: string) {
      await clientOf(server).deleteObject({ Bucket, Key });
      expected.delete(Key);
    },
    async settleAndStop() {
      await untilSettled(server.drives);
      await server.stop();
    },
    [Symbol.asyncDispose]: () => server.dispose(),
  };
}

test("a running server's drives are refused, and a server cannot start on a drive that is being read", async () => {
  await using store = await begin({ drives: 1 });
  const [drive] = store.server.drives;
  for (const args of [
    ["recover", drive, "--to", join(root, "never")],
    ["inspect", drive, "bucket/key"],
  ]) {
    expect(await runBunker(args)).toMatchObject({
      exitCode: 1,
      stderr: expect.stringContaining("in use by a running server"),
    });
  }
  await store.put("key", LARGE);
  await store.server.stop();
  using _ = new OfflineDrive(drive);
  await expect(store.server.start()).rejects.toThrow("in use by another Bunker process");
  const result = await recover(root, [drive]);
  expect([result.exitCode, result.shortfalls(store.expected)]).toEqual([0, {}]);
});

test("a drive that was away brings back neither old values nor deleted objects, unless it must and says so", async () => {
  await using store = await begin({ drives: 3 });
  const { server, expected } = store;
  const [away, ...others] = server.drives;
  const old = await store.put("changed");
  for (const key of ["kept", "deleted", "reborn"]) await store.put(key);
  await store.settleAndStop();
  // Two drives with the old values, one of which missed what follows and one of which was copied before it.
  const [backup] = copyDrives(root, [others[0]]);
  renameSync(away, `${away}.away`);
  await destroy(away);
  await server.start();
  await store.put("changed", LARGE);
  await store.remove("deleted");
  await store.remove("reborn");
  await store.put("reborn");
  await server.stop();
  const stale = `${away}.away`;

  const seen = await runBunker(["inspect", "--json", others[0], "bucket/deleted"]);
  expect(JSON.parse(seen.stdout)).toMatchObject([{ pending: true, records: [{ kind: "tombstone", confirmed: true }] }]);

  const all = await recover(root, [stale, ...others]);
  expect([all.exitCode, all.shortfalls(expected)]).toEqual([0, {}]);
  const two = await recover(root, [stale, others[1]]);
  expect(two.shortfalls(expected)).toEqual({ changed: "lost", reborn: "lost" });
  const withBackup = await recover(root, [stale, backup, others[1]]);
  expect(withBackup.shortfalls(expected)).toMatchObject({ changed: "older" });
  expect(withBackup.entryOf("deleted")).toBeUndefined();
  expect([withBackup.exitCode, withBackup.bytesOf("changed").equals(old)]).toEqual([2, true]);
  expect(withBackup.entryOf("changed").reason).toStartWith("A later write, of ");
});

test("a delete that has left no trace still outweighs a drive that was replaced or set back", async () => {
  // With two drives, either is enough to bring an object back.
  await using store = await begin({ drives: 2 });
  const { server, expected } = store;
  const [first, second] = server.drives;
  await store.put("kept");
  await store.put("deleted");
  await store.settleAndStop();
  const [replaced, backup] = copyDrives(root, [first, second]);
  await wipe(first);
  await server.start();
  await untilFilled(server, [first]);
  await store.remove("deleted");
  await store.settleAndStop();

  for (const drives of [
    [replaced, second],
    [replaced, first, second],
  ]) {
    const result = await recover(root, drives);
    expect([result.exitCode, result.shortfalls(expected)]).toEqual([0, {}]);
    expect(result.stderr).toContain("It was replaced by another drive");
  }
  // Nothing marks a backup as one, so the drives simply contradict each other.
  for (const drives of [
    [first, backup],
    [backup, second],
  ]) {
    const result = await recover(root, drives);
    expect(result.shortfalls(expected)).toEqual({ deleted: "deleted, but uncertain" });
    expect(result.entryOf("deleted").reason).toContain("may have been deleted");
  }
  editIndex(backup, (index) => index.run("INSERT INTO facts VALUES ('open', 'yes')"));
  rmSync(systemFile(backup, "index.db-wal"), { force: true });
  const logLost = await recover(root, [first, backup]);
  expect([logLost.exitCode, logLost.shortfalls(expected)]).toEqual([0, {}]);
});

test("a log that is damaged in the middle neither hides writes nor brings back deletes", async () => {
  await using store = await begin({ drives: 2 });
  const { server } = store;
  await store.put("deleted");
  await store.settleAndStop();
  await server.start();
  await store.remove("deleted");
  await store.put("new");
  await untilSettled(server.drives);
  await server.stop("SIGKILL");
  flipByte(systemFile(server.drives[0], "index.db-wal"), 200);

  const both = await recover(root, server.drives);
  expect([both.exitCode, both.shortfalls(store.expected)]).toEqual([0, {}]);
  const alone = await recover(root, [server.drives[0]]);
  expect(alone.shortfalls(store.expected)).toEqual({ new: "uncertain", deleted: "deleted, but uncertain" });
});

test("a drive that is filling gives its shards, but what it lacks proves nothing", async () => {
  await using store = await begin();
  for (const key of ["copied", "not-yet"]) await store.put(key);
  await store.settleAndStop();
  const [whole, ...filling] = store.server.drives;
  for (const drive of filling) editIndex(drive, (index) => index.run("INSERT INTO facts VALUES ('filling', 'yes')"));
  for (const drive of filling.slice(1))
    editIndex(drive, (index) => index.run("DELETE FROM records WHERE key = 'not-yet'"));
  const result = await recover(root, [whole, ...filling]);
  expect(result.shortfalls(store.expected)).toEqual({ copied: "uncertain", "not-yet": "uncertain" });
  expect(result.stderr).toContain("still being filled");
});

test("after a kill among writes and deletes, it gives what a server then gives", async () => {
  await using store = await begin();
  const { server } = store;
  const s3 = clientOf(server);
  const keys = Array.from({ length: 24 }, (_, number) => `key${number}`);
  let done = 0;
  const churn = async (Key: string, at: number) => {
    for (let round = at; done < 200; round++, done++) {
      if (round % 3 === 2) await s3.deleteObject({ Bucket, Key });
      else await s3.putObject({ Bucket, Key, Body: randomBytes(round % 2 ? LARGE : 100) });
    }
    server.process.signal("SIGKILL");
  };
  await Promise.allSettled(keys.map(churn));
  await server.stop("SIGKILL");
  const result = await recover(root, server.drives);
  expect(result.exitCode).toBe(0);

  // A write that was cut off may go either way, and the drives have it down as pending.
  const cutOff = copyDrives(root, server.drives).flatMap((drive) =>
    editIndex(drive, (index) => index.query("SELECT key FROM pending").values().flat()),
  );
  await server.start();
  const { Contents = [] } = await clientOf(server).listObjectsV2({ Bucket });
  const settled = (pairs: string[][]) => pairs.filter(([key]) => !cutOff.includes(key));
  expect(settled(result.objects.map(({ key, etag }) => [key, `"${etag}"`]))).toEqual(
    settled(Contents.map(({ Key, ETag }) => [Key, ETag])),
  );
});

test("pools and sets sort themselves out, and a missing set is reported", async () => {
  await using store = await begin({ drives: ["a{1...8}", "b{1...4}"], env: { MINIO_ERASURE_SET_DRIVE_COUNT: "4" } });
  const { server, expected } = store;
  const keys = Array.from({ length: 80 }, (_, number) => `key${number}`);
  await mapLimited(keys, 8, (key) => store.put(key, key.endsWith("7") ? LARGE : 50));
  // Keys that are deleted and written again draw their pool again.
  await mapLimited(keys.slice(0, 30), 8, store.remove);
  await mapLimited(keys.slice(0, 20), 8, (key) => store.put(key));
  await server.stop("SIGKILL");
  const drives = (...names: string[]) => names.map((name) => join(server.root, name));
  mkdirSync(join(server.root, "blank"));
  writeFileSync(join(server.root, "blank", "note"), "");

  const all = await recover(root, [], drives("b{1...4}", "blank", "a{1...8}"));
  expect([all.exitCode, all.shortfalls(expected)]).toEqual([0, {}]);
  const noSecondPool = await recover(root, [], drives("a{1...8}"));
  const onlySecondPool = await recover(root, [], drives("b{1...4}"));
  expect([noSecondPool.exitCode, onlySecondPool.exitCode]).toEqual([2, 2]);
  expect(noSecondPool.stderr).toContain("No drive of pool 2 was given");
  expect(onlySecondPool.stderr).toContain("The name of a bucket is not on these drives");
  const recovered = [noSecondPool, onlySecondPool].flatMap(({ objects }) =>
    objects.map(({ key, status }) => `${key} ${status}`),
  );
  expect(recovered.sort()).toEqual([...expected.keys()].map((key) => `${key} recovered`).sort());
});
