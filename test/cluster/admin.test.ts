import { afterAll, beforeAll, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { PassThrough } from "node:stream";
import { unzipSync } from "fflate";
import { operatorOf, untilRestarted } from "../e2e/admin/support.ts";
import { startCluster, type TestCluster } from "../support/cluster.ts";
import { Bucket, clientOf, LARGE, outcomeOf, readObject } from "../support/contents.ts";
import { shardFiles, untilSettled } from "../support/drives.ts";
import { until } from "../support/until.ts";

let cluster: TestCluster;
let at: ReturnType<typeof operatorOf>[];
let hosts: string[];
beforeAll(async () => {
  cluster = await startCluster({ env: { BUNKER_SET_WORKERS: "1", MINIO_SCANNER_SPEED: "slow" } });
  at = cluster.nodes.map(operatorOf);
  hosts = cluster.nodes.map(({ port }) => `127.0.0.1:${port}`);
  await untilAllOnline();
  await at[0].s3.createBucket({ Bucket });
});
afterAll(() => cluster.dispose());

const untilAllOnline = () =>
  until(async () => {
    for (const { admin } of at) expect((await admin.json("GET", "/info")).backend.onlineDisks).toBe(4);
  });
const regionAt = async ({ admin }) => (await admin.json("GET", "/info")).region;

test("a heal is followed through any node, and inspect reaches every drive", async () => {
  await at[0].s3.putObject({ Bucket, Key: "large", Body: randomBytes(LARGE) });
  await untilSettled(cluster.nodes.flatMap(({ drives }) => drives));
  rmSync(shardFiles(cluster.nodes[2].drives[0])[0]);
  const healed = await at[1].followHeal(await at[0].startHeal(Bucket));
  expect(healed.totals).toMatchObject({ objects: 1, repaired: 1, incomplete: 0 });
  const inspected = await at[3].admin.bytes("GET", "/inspect-data", { query: { volume: Bucket, file: "large" } });
  expect(inspected.length).toBeGreaterThan(2 * LARGE);
});

test("a trace, a profile and the scanner's status cover every node", async () => {
  using trace = await at[0].trace({ s3: true });
  await until(async () => {
    await Promise.all(at.map(({ s3 }) => s3.headBucket({ Bucket })));
    expect(new Set(trace.entries().map(({ nodename }) => nodename))).toEqual(new Set(hosts));
  });
  const zip = await at[0].admin.bytes("POST", "/profile", { query: { profilerType: "cpu", duration: "100ms" } });
  expect(Object.keys(unzipSync(zip)).filter((name) => name.endsWith("drive-0-cpu.cpuprofile"))).toHaveLength(4);
  expect((await at[0].admin.json("GET", "/metrics", { query: { types: 1, n: 1 } })).hosts).toEqual(hosts);
});

test("locks are listed, and clearing them under writers harms nothing", async () => {
  let isWriting = true;
  const values = ["a", "b", "c"].map((letter) => letter.repeat(1000));
  const writers = values.map(async (Body, index) => {
    while (isWriting) await outcomeOf(at[index].s3.putObject({ Bucket, Key: "hot,key", Body }));
  });
  try {
    const resource = `${Bucket}/hot,key`;
    const lock = expect.objectContaining({
      resource,
      type: "WRITE",
      quorum: 3,
      owner: expect.stringContaining("127.0.0.1:"),
    });
    await until(async () => expect(await at[3].admin.json("GET", "/top/locks")).toContainEqual(lock));
    const clear = () => at[3].admin.json("POST", "/force-unlock", { query: { path: resource } });
    await until(async () => expect(await clear()).toEqual({ cleared: [resource] }));
  } finally {
    isWriting = false;
    await Promise.all(writers);
  }
  const read = await Promise.all(at.map(async ({ s3 }) => String(await readObject(s3, "hot,key"))));
  expect(values).toContain(read[0]);
  expect(new Set(read).size).toBe(1);
});

test("a setting holds on every node, and reaches one that was away", async () => {
  await at[0].set("site region=mars-1");
  expect(await Promise.all(at.map(regionAt))).toEqual(Array(4).fill("mars-1"));
  cluster.nodes[3].freeze();
  try {
    const { servers, backend } = await at[0].admin.json("GET", "/info");
    expect([servers[3].state, servers[3].uptime, backend.offlineDisks]).toEqual(["offline", undefined, 1]);
    await at[1].reset("site");
  } finally {
    cluster.nodes[3].resume();
  }
  await until(async () => expect(await regionAt(at[3])).toBe(""));
  await untilAllOnline();
});

test("a restart lets an upload finish with the drives of every node, and a stop ends them all", async () => {
  const bytes = randomBytes(LARGE);
  const Body = new PassThrough();
  using trace = await at[1].trace({ s3: true });
  const s3 = clientOf(cluster.nodes[1], { requestChecksumCalculation: "WHEN_REQUIRED" });
  const upload = outcomeOf(s3.putObject({ Bucket, Key: "late", Body, ContentLength: LARGE }));
  Body.write(bytes.subarray(0, -1));
  await until(() => expect(Body.readableLength + Body.writableLength).toBe(0));
  await at[1].s3.headBucket({ Bucket });

  const { results } = await at[0].admin.json("POST", "/service", { query: { action: "restart" } });
  expect(results).toEqual(hosts.map((host) => ({ host })));
  await trace.ended;
  await Bun.sleep(1500);
  Body.end(bytes.subarray(-1));
  expect(await upload).toBe("ok");
  await Promise.all(cluster.nodes.map((node) => untilRestarted(node)));
  await untilAllOnline();
  expect(await readObject(at[2].s3, "late")).toEqual(bytes);

  await at[2].admin.json("POST", "/service", { query: { action: "stop" } });
  expect(await Promise.all(cluster.nodes.map((node) => node.process.finish()))).toEqual([0, 0, 0, 0]);
});
