/** Crowds of stalled clients against one server that has 1 GiB. `OVERLOAD_REPORT=1` prints what each cost. */
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { mapLimited } from "../../src/common/lists.ts";
import { MAX_REQUESTS_IN_PROGRESS, MAX_XML_BYTES } from "../../src/s3/limits.ts";
import { Bucket, Contents, clientOf, LARGE, MIB, outcomeOf } from "../support/contents.ts";
import { stagedFiles } from "../support/drives.ts";
import { buffersOf, footprintOf } from "../support/footprint.ts";
import { health } from "../support/probes.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { until } from "../support/until.ts";
import { Crowd, type Visit } from "./crowd.ts";
import { createMemoryCap } from "./memory-cap.ts";

const CAP_MIB = 1024;
const BUFFERS_MIB = CAP_MIB / 4;
const CLIENTS = 2000;
const SMALL = 128 * 1024;
const SLOW_DOWN = "503 SlowDown";
/** What the allocator and the compiler keep. It is less than the buffers, whose pages must go. */
const KEPT_MIB = 200;

const stalledBody = (method: string, target: string, size: number, sent: number, headers = {}): Visit => ({
  method,
  target,
  headers: { "content-length": size, ...headers },
  sends: Buffer.alloc(sent, " "),
});
const LARGE_UPLOAD = stalledBody("PUT", `/${Bucket}/large`, 64 * MIB, 1.25 * MIB);
const SMALL_UPLOAD = stalledBody("PUT", `/${Bucket}/small`, SMALL, SMALL - 1);
const TINY_UPLOAD = stalledBody("PUT", `/${Bucket}/small`, 2, 1);
const XML_UPLOAD = stalledBody("POST", `/${Bucket}/large?uploadId=none`, MAX_XML_BYTES, MIB);
const ADMIN_UPLOAD = stalledBody("PUT", "/minio/admin/v3/update-group-members", MIB, MIB - 1);
const STS_UPLOAD = stalledBody("POST", "/", SMALL, SMALL - 1);
const FORM_UPLOAD = stalledBody("POST", `/${Bucket}`, MIB, 60_000, {
  "content-type": "multipart/form-data; boundary=edge",
});
const LARGE_READ = { method: "GET", target: `/${Bucket}/large` };
/** One reply would vanish into the kernel's buffers. */
const SMALL_READS = { method: "GET", target: `/${Bucket}/small`, times: 50 };
const LISTING = { method: "GET", target: "/names?list-type=2" };

describe.skipIf(process.platform !== "linux")("with 1 GiB of memory", () => {
  let cap: ReturnType<typeof createMemoryCap>;
  let server: TestServer;
  let contents: Contents;
  let baseline: ReturnType<typeof footprintOf>;

  beforeAll(async () => {
    cap = createMemoryCap(CAP_MIB * MIB);
    if (!cap) console.warn("No memory cgroup can be made here, so only the peak of resident memory is checked.");
    server = await startServer({
      env: {
        BUN_OPTIONS: `--preload=${join(import.meta.dir, "overload-preload.ts")}`,
        TEST_CGROUP_FILE: cap?.processesFile,
        BUNKER_BUFFER_MEMORY: cap ? undefined : `${BUFFERS_MIB}MiB`,
        BUNKER_SET_WORKERS: "2",
        BUNKER_PROMETHEUS_AUTH_TYPE: "public",
      },
    });
    const s3 = clientOf(server);
    contents = await Contents.create(s3);
    await contents.put("large", 16 * MIB);
    await contents.put("small", SMALL);
    await s3.createBucket({ Bucket: "names" });
    const longNames = Array.from({ length: 1000 }, (_, number) => String(number).padEnd(1000, "n"));
    await mapLimited(longNames, 16, (Key) => s3.putObject({ Bucket: "names", Key, Body: "x" }));
    s3.destroy();
    baseline = footprintOf(server);
  });

  afterAll(async () => {
    await server?.dispose();
    cap?.remove();
  });

  /** Until the server has done all that the crowd lets it do. */
  async function untilQuiet() {
    await until(async () => {
      if (!server.process.running) return;
      const before = footprintOf(server).cpuSeconds;
      await Bun.sleep(250);
      expect(footprintOf(server).cpuSeconds - before).toBeLessThan(0.04);
    });
    expect(server.process.running, "the server is alive").toBe(true);
  }

  async function withstand(name: string, groups: [count: number, Visit][], meanwhile?: (crowd: Crowd) => unknown) {
    writeFileSync(`/proc/${server.pid}/clear_refs`, "5");
    using crowd = new Crowd(server);
    for (const [count, visit] of groups) await crowd.join(count, visit);
    for (const check of ["live", "ready", "cluster"]) expect((await health(server, check)).status).toBe(200);
    await untilQuiet();
    await meanwhile?.(crowd);
    expect(Object.keys(crowd.replies).filter((reply) => reply !== "200" && reply !== SLOW_DOWN)).toEqual([]);

    crowd.leave();
    await until(async () => {
      expect(footprintOf(server).descriptors).toBeLessThanOrEqual(baseline.descriptors + 8);
      expect((await buffersOf(server)).usedBytes).toBe(0);
      expect(server.drives.flatMap(stagedFiles)).toEqual([]);
    });
    await until(() => contents.verify());
    const { peakMiB, residentMiB } = footprintOf(server);
    if (process.env.OVERLOAD_REPORT) console.log(name, JSON.stringify({ peakMiB, residentMiB, ...crowd.replies }));
    expect(peakMiB).toBeLessThan(CAP_MIB);
    expect(server.output()).not.toMatch(/ ERROR |offline/);
  }

  const expectSlowDown = (crowd: Crowd, least = 1) =>
    until(() => expect(crowd.replies[SLOW_DOWN] ?? 0).toBeGreaterThanOrEqual(least));

  test("the buffers take a quarter of it", async () => {
    expect((await buffersOf(server)).totalBytes / MIB).toBeWithin(BUFFERS_MIB - 4, BUFFERS_MIB + 1);
  });

  test("requests past the limit get SlowDown, however small", () =>
    withstand("tiny uploads", [[MAX_REQUESTS_IN_PROGRESS + 100, TINY_UPLOAD]], (crowd) => expectSlowDown(crowd, 100)));

  test("stalled small uploads get SlowDown", () =>
    withstand("small uploads", [[CLIENTS, SMALL_UPLOAD]], expectSlowDown));

  test("stalled large uploads leave room for reads and small writes", () =>
    withstand("large uploads", [[CLIENTS, LARGE_UPLOAD]], async () => {
      await contents.put("written", 1000);
      await contents.verify();
    }));

  test("stalled large reads leave room for writes", () =>
    withstand("large reads", [[CLIENTS, LARGE_READ]], () => contents.put("written", LARGE)));

  test("stalled XML and admin bodies get SlowDown, and leave room for short ones", () =>
    withstand(
      "XML and admin bodies",
      [
        [CLIENTS - 500, XML_UPLOAD],
        [500, ADMIN_UPLOAD],
      ],
      async (crowd) => {
        await expectSlowDown(crowd);
        expect(await outcomeOf(contents.s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: "a" }] } }))).toBe("ok");
      },
    ));

  test("strangers who stall in STS requests and forms take nothing from S3", () =>
    withstand(
      "STS and forms",
      [
        [CLIENTS, STS_UPLOAD],
        [CLIENTS, FORM_UPLOAD],
      ],
      () => contents.put("written", SMALL),
    ));

  test("clients that ask for many small objects and read none", () => withstand("small reads", [[200, SMALL_READS]]));

  test("clients that ask for long listings and read none", () => withstand("listings", [[200, LISTING]]));

  test("memory comes back", async () => {
    await until(() => expect(footprintOf(server).residentMiB).toBeLessThan(baseline.residentMiB + KEPT_MIB));
    if (process.env.OVERLOAD_REPORT) console.log(JSON.stringify({ baseline, end: footprintOf(server) }));
  });
});
