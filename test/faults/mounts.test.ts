import { expect } from "bun:test";
import { mkdirSync, readdirSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Contents, clientOf, LARGE, MIB } from "../support/contents.ts";
import { destroyUnder, snapshot, untilFilled, untilSettled } from "../support/drives.ts";
import { canMount, Mounts } from "../support/mounts.ts";
import { untilLogged } from "../support/probes.ts";
import { runBunker } from "../support/process.ts";
import { scenarios } from "../support/scenario.ts";
import { startServer } from "../support/server.ts";
import { until } from "../support/until.ts";

const skip = !canMount();
const scenario = scenarios(5, { skip });
const onRootFilesystem = scenarios(1, { skip: skip || statSync(tmpdir()).dev !== statSync("/").dev });
const BARE = "it is an empty folder on the root filesystem";

/** One disk, and three plain folders that can be destroyed to see what it holds. */
async function startOnDisk(mounts: Mounts) {
  const disk = mounts.ext4("disk");
  const server = await startServer({ root: mounts.root, drives: [disk, "d2", "d3", "d4"] });
  const contents = await Contents.create(clientOf(server));
  const verifyDisk = async () => {
    await untilSettled(server.drives);
    await destroyUnder(server, server.drives.slice(2));
    await contents.verify();
  };
  return { disk, server, contents, verifyDisk, [Symbol.asyncDispose]: () => server.dispose() };
}

scenario("a hung drive stalls nothing, is taken offline, and catches up when it is back", async () => {
  using mounts = new Mounts();
  await using setUp = await startOnDisk(mounts);
  const { disk, server, contents } = setUp;
  await contents.put("before", 3 * MIB);
  {
    using _frozen = mounts.freeze(disk);
    await contents.put("at once", 3 * MIB);
    expect(server.output()).not.toContain("offline");
    await contents.putAssortment();
    await contents.delete("size/1");
    await contents.verify();
    await untilLogged(server, `A drive is offline drive="${disk}" cause="it does not answer."`);
    await contents.put("while offline", LARGE);
  }
  await untilLogged(server, `A drive is online drive="${disk}"`);
  await setUp.verifyDisk();
});

scenario("a drive that is hung at start is named, and joins when it is back", async () => {
  using mounts = new Mounts();
  await using setUp = await startOnDisk(mounts);
  const { disk, server, contents } = setUp;
  await server.stop();
  {
    using _frozen = mounts.freeze(disk);
    server.launch();
    await until(async () => {
      const { headers } = await fetch(`${server.endpoint}/minio/health/live`);
      expect(headers.get("x-minio-server-status")).toBe("offline");
    });
    await server.ready();
    expect(server.output()).toContain(`${disk}: it does not answer`);
    await contents.put("key", LARGE);
  }
  await setUp.verifyDisk();
});

scenario("a drive that keeps failing is let go of, so that it can be mounted again", async () => {
  using mounts = new Mounts();
  await using setUp = await startOnDisk(mounts);
  const { disk, server, contents } = setUp;
  await contents.put("before", LARGE);
  mounts.fail(disk);
  await contents.putAssortment();
  await untilLogged(server, `A drive is offline drive="${disk}"`);
  await contents.verify();
  await until(() => mounts.unmount(disk));
  mounts.remount("disk");
  await untilLogged(server, `A drive is online drive="${disk}"`);
  await setUp.verifyDisk();
});

onRootFilesystem("a bare mount point is left empty, running or starting, until a disk is mounted on it", async () => {
  using mounts = new Mounts();
  await using setUp = await startOnDisk(mounts);
  const { disk, server, contents } = setUp;
  await contents.put("before", LARGE);
  mounts.unmount(disk, { lazily: true });
  await untilLogged(server, BARE);
  await contents.put("after", LARGE);
  await server.restart();
  expect(server.output()).toContain(`${disk}: ${BARE}`);
  await contents.verify();
  expect(readdirSync(disk)).toEqual([]);

  mounts.ext4("disk");
  await untilFilled(server, [disk]);
  await setUp.verifyDisk();
});

scenario("ROOTDRIVE_THRESHOLD_SIZE keeps drives off a filesystem that is no larger", async () => {
  using mounts = new Mounts();
  const container = mounts.tmpfs("container", 16);
  const drives = ["d1", "d2", "d3"].map((name) => mounts.tmpfs(`container/${name}`, 32));
  const bare = join(container, "d4");
  mkdirSync(bare);
  const env = { MINIO_ROOTDRIVE_THRESHOLD_SIZE: "16MiB" };
  await using server = await startServer({ root: mounts.root, drives: [...drives, bare], env });
  expect(server.output()).toContain(`${bare}: ${BARE}`);
  const contents = await Contents.create(clientOf(server));
  await contents.put("key", LARGE);
  expect(readdirSync(bare)).toEqual([]);

  mounts.tmpfs("container/d4", 32);
  await untilFilled(server, [bare]);
  await untilSettled(server.drives);
  for (const drive of drives.slice(1)) mounts.unmount(drive, { lazily: true });
  await untilLogged(server, `drive="${drives[2]}" cause="${BARE}`);
  await contents.verify();
  expect(drives.slice(1).flatMap((drive) => readdirSync(drive))).toEqual([]);
});

scenario("one folder mounted in two places is refused, and nothing is touched", async () => {
  using mounts = new Mounts();
  await using server = await startServer({ root: mounts.root });
  await server.stop();
  const [first, second, third] = server.drives;
  const twin = mounts.bind("twin", first);
  const before = snapshot(mounts.root);
  const { exitCode, output } = await runBunker(["server", "--address", "127.0.0.1:0", first, second, third, twin]);
  expect(output).toContain("same folder");
  expect(output).not.toContain("in use");
  expect(exitCode).toBe(1);
  expect(snapshot(mounts.root)).toEqual(before);
});

scenario("a power cut just after a 200 loses nothing", async () => {
  using mounts = new Mounts();
  const disk = mounts.ext4("disk", 128);
  await using server = await startServer({ root: mounts.root, drives: [disk] });
  const contents = await Contents.create(clientOf(server));
  await contents.putAssortment();
  await contents.delete("size/1");
  await contents.put("last", LARGE);
  // The image has what was synced. The rest is only in the cache of the filesystem on it.
  server.freeze();
  await Bun.write(mounts.imageOf("copy"), Bun.file(mounts.imageOf("disk")));
  await server.stop("SIGKILL");

  server.driveArgs = [mounts.remount("copy")];
  await server.start();
  await contents.verify();
});
