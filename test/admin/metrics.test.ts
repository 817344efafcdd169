import { describe, expect, test } from "bun:test";
import { checkBearer } from "../../src/admin/metrics/bearer.ts";
import { counter, type Family, gauge, render } from "../../src/admin/metrics/exposition.ts";
import { LastKnown } from "../../src/admin/metrics/last-known.ts";
import { MachineSampler } from "../../src/admin/metrics/machine-sampler.ts";
import { bucketRequestFamilies, requestFamilies } from "../../src/admin/metrics/request-metrics.ts";
import { MAX_BUCKET_LABELS, RequestStats } from "../../src/admin/metrics/request-stats.ts";
import { bucketUsageFamilies, clusterUsageFamilies } from "../../src/admin/metrics/usage-metrics.ts";
import { systemClock } from "../../src/common/clock.ts";
import { rootIdentity } from "../../src/iam/keyring.ts";
import { Scrape, signToken } from "./scrape.ts";

const read = (families: Family[]) => new Scrape(render([{ labels: {}, families }]));

describe("the text format", () => {
  test("keeps a label's text from becoming a sample", () => {
    const drive = '/mnt/"a"\\b\n} 1\nforged 2 é';
    expect(read([gauge("one", "Help.", [[{ drive }, 3]])]).samples).toEqual([
      { name: "one", labels: { drive }, value: 3 },
    ]);
  });

  test("groups a name's samples from all nodes, and leaves out what is not known", () => {
    const of = (server: string, count?: number) => ({
      labels: { server },
      families: [counter("known", "Help.", count), gauge("unknown", "Help.", Number.NaN)],
    });
    expect(render([of("a"), of("b", 0), of("c", 2)])).toBe(
      '# HELP known Help.\n# TYPE known counter\nknown{server="b"} 0\nknown{server="c"} 2\n',
    );
  });
});

describe("requests", () => {
  const request = { api: "UploadPart", status: 200, receivedBytes: 7, sentBytes: 2, firstByteMs: 50, totalMs: 400_000 };

  test("are sorted by outcome, and a latency on a bound falls under it", () => {
    const stats = new RequestStats();
    for (const status of [200, 304, 404, 499, 500, 503]) stats.observe({ ...request, status });
    const metrics = read(requestFamilies(stats));
    const counts = ["total", "4xx_errors_total", "5xx_errors_total", "errors_total", "canceled_total"].map((name) =>
      metrics.value(`minio_s3_requests_${name}`, { api: "putobjectpart" }),
    );
    expect(counts).toEqual([6, 1, 2, 3, 1]);
    expect(metrics.by("le", "bunker_s3_first_byte_seconds_bucket")).toMatchObject({ 0.025: 0, 0.05: 6, "+Inf": 6 });
    expect(metrics.by("le", "bunker_s3_request_duration_seconds_bucket")).toMatchObject({ 300: 0, "+Inf": 6 });
    expect(metrics.value("bunker_s3_request_duration_seconds_sum")).toBe(2400);
    expect(Object.keys(metrics.by("le", "minio_s3_requests_ttfb_seconds_distribution")).join(" ")).toBe(
      "0.050 0.100 0.250 0.500 1.000 2.500 5.000 10.000 +Inf",
    );
  });

  test("to buckets past the limit share a label, until deleted buckets make room", async () => {
    const stats = new RequestStats();
    const byBucket = () => read(bucketRequestFamilies(stats)).by("bucket", "minio_bucket_requests_total");
    for (let number = 0; number < MAX_BUCKET_LABELS + 30; number++) stats.observe({ ...request, bucket: `b${number}` });
    expect(Object.keys(byBucket())).toHaveLength(MAX_BUCKET_LABELS + 1);
    expect(byBucket()._other).toBe(30);

    await stats.forgetDeleted(async () => {
      stats.observe({ ...request, bucket: "b2" });
      return [{ name: "b0" }, { name: "b1" }];
    });
    stats.observe({ ...request, api: "DeleteBucket", status: 204, bucket: "b1" });
    stats.observe({ ...request, bucket: "new" });
    expect(byBucket()).toEqual({ b0: 1, b2: 2, new: 1, _other: 30 });
  });
});

describe("usage", () => {
  const bucket = (bytes: number) => ({
    ...{
      bucket: `b${bytes}`,
      bytes,
      objects: 2,
      versions: 2,
      deleteMarkers: 0,
      uploadBytes: 5,
      scannedAt: 1000 + bytes,
    },
    ...{ sizeHistogram: { LESS_THAN_1024_B: 2 }, versionHistogram: { SINGLE_VERSION: 2 } },
  });

  test("has no cluster totals until every bucket is counted", () => {
    const buckets = [bucket(1), bucket(10)];
    const incomplete = [{ name: "bunker_usage_complete", labels: {}, value: 0 }];
    expect(read(clusterUsageFamilies({ buckets, complete: false }, 2001)).samples).toEqual(incomplete);
    expect(read(clusterUsageFamilies(undefined, 2001)).samples).toEqual(incomplete);
    const metrics = read(clusterUsageFamilies({ buckets, complete: true }, 2001));
    expect(metrics.value("minio_cluster_usage_total_bytes")).toBe(11);
    expect(metrics.by("range", "minio_cluster_objects_size_distribution")).toEqual({ LESS_THAN_1024_B: 4 });
    expect(metrics.value("minio_usage_last_activity_nano_seconds")).toBe(1e9);
  });

  test("gives the labels to the largest buckets, and sums the rest", () => {
    const buckets = Array.from({ length: MAX_BUCKET_LABELS + 3 }, (_, at) => bucket(at + 1));
    const sizes = read(bucketUsageFamilies({ buckets, complete: true }, 0)).by(
      "bucket",
      "minio_bucket_usage_total_bytes",
    );
    expect(Object.keys(sizes)).toHaveLength(MAX_BUCKET_LABELS + 1);
    expect(sizes).toMatchObject({ b4: 4, _other: 1 + 2 + 3 });
  });

  test("that is slow or fails is stood in for by the answer before, and is asked for once at a time", async () => {
    const asked: PromiseWithResolvers<string>[] = [];
    const failures: unknown[] = [];
    const ask = () => asked[asked.push(Promise.withResolvers()) - 1].promise;
    const known = new LastKnown(ask, 5, systemClock, (error) => failures.push(error));
    expect([await known.get(), await known.get(), asked.length]).toEqual([undefined, undefined, 1]);
    asked[0].resolve("first");
    expect([await known.get(), await known.get()]).toEqual(["first", "first"]);
    asked[1].reject("no quorum");
    expect([await known.get(), failures]).toEqual(["first", ["no quorum"]]);
  });
});

describe("the machine", () => {
  function machine(files: (minute: number) => Record<string, string>) {
    let minute = -1;
    const sampler = new MachineSampler({
      readProc: async (path) => files(minute)[path] ?? "",
      interfaces: () => ["eth0"],
      devices: () => [
        ["/nvme", (259n << 8n) | 0x10002cn],
        ["/tmpfs", 37n],
      ],
      monotonic: () => minute * 60_000,
    });
    return async () => {
      minute++;
      await sampler.sample();
      return read(sampler.families);
    };
  }

  test("has rates from its second sample on, with means and peaks", async () => {
    const next = machine((n) => ({
      stat: "cpu  200 0 100 650 50 9 9 0 0 0\ncpu0 1\ncpu1 1\nintr 5\n",
      loadavg: `${[3, 1, 2][n]} 0.50 0.25 1/200 999\n`,
      meminfo:
        "MemTotal: 1000 kB\nMemFree: 400 kB\nBuffers: 50 kB\nSwapCached: 7 kB\nCached: 250 kB\nSReclaimable: 50 kB\n",
      "net/dev": ` veth1: 1 1 1 0 0 0 0 0 1 1 1\n  eth0:${[5000, 5700, 20][n]} 9 0 0 0 0 0 0 ${n * 30} 9 0\n`,
      diskstats: ` 259 300 nvme0n1 ${n * 120} 0 ${n * 1200} ${n * 360} 5 0 5 5 0 ${n * 15_000} 0\n`,
    }));
    const first = await next();
    expect(first.value("minio_node_cpu_avg_user")).toBe(20);
    expect(first.value("minio_node_cpu_avg_load1_perc")).toBe(150);
    expect(first.value("minio_node_mem_used")).toBe(250 * 1024);
    expect(first.value("minio_node_if_rx_bytes")).toBeUndefined();

    const second = await next();
    expect(["", "_avg", "_max"].map((end) => second.value(`minio_node_cpu_avg_load1${end}`))).toEqual([1, 2, 3]);
    expect(second.by("interface", "minio_node_if_rx_bytes")).toEqual({ eth0: 700 });
    const disk = ["reads_per_sec", "reads_kb_per_sec", "reads_await", "writes_await", "perc_util"];
    expect(disk.map((name) => second.by("drive", `minio_node_drive_${name}`))).toEqual(
      [2, 10, 3, 0, 25].map((value) => ({ "/nvme": value })),
    );

    const afterReset = await next();
    expect([afterReset.value("minio_node_if_rx_bytes"), afterReset.value("minio_node_if_tx_bytes")]).toEqual([
      undefined,
      30,
    ]);
  });

  test("without /proc has no figures, rather than zeros", async () => {
    const next = machine(() => ({}));
    await next();
    expect((await next()).text).toBe("");
  });
});

describe("a bearer token", () => {
  const secretKey = "test-root-password";
  const keyring = {
    find: (accessKey: string) => (accessKey === "test-root" ? rootIdentity({ accessKey, secretKey }) : undefined),
  };
  const check = (header?: string) =>
    checkBearer({ headers: new Map([["authorization", header]]) }, keyring, systemClock);
  const claims = { iss: "prometheus", sub: "test-root" };

  test("passes as mc made it", async () => {
    const fromMc =
      "eyJhbGciOiJIUzUxMiIsInR5cCI6IkpXVCJ9.eyJpc3MiOiJwcm9tZXRoZXVzIiwic3ViIjoidGVzdC1yb290IiwiZXhwIjo0OTUxMzMxNTcyfQ." +
      "hYW62GDtMz6iKtF3EXyaBpCUzGAjVAUcYwVn9UUApKaqS8-rexh5voI1-GsY10mPCK0_JCfujcqxCUY7bVdiIg";
    await expect(check(`Bearer ${fromMc}`)).resolves.toBeUndefined();
    await expect(check(`bearer ${signToken(claims, secretKey, "HS256")}`)).resolves.toBeUndefined();
  });

  const unsigned = `${Buffer.from('{"alg":"none"}').toString("base64url")}.${signToken(claims, "").split(".")[1]}.`;
  test.each([
    ["missing", undefined, "need a bearer token"],
    ["of another scheme", "Basic dGVzdDp0ZXN0", "need a bearer token"],
    ["not a JWT", "Bearer a.b.c", "not a JWT signed"],
    ["unsigned", `Bearer ${unsigned}`, "not a JWT signed"],
    ["signed with another secret", `Bearer ${signToken({ ...claims, exp: 1 }, "wrong")}`, "not a JWT signed"],
    ["of an unknown key", `Bearer ${signToken({ ...claims, sub: "nobody" }, secretKey)}`, "not a JWT signed"],
    ["of no key", `Bearer ${signToken({ iss: "prometheus" }, secretKey)}`, "not a JWT signed"],
    ["expired", `Bearer ${signToken({ ...claims, exp: 1 }, secretKey)}`, "has expired"],
    ["made for something else", `Bearer ${signToken({ ...claims, iss: "console" }, secretKey)}`, "its issuer"],
  ])("is refused when it is %s", async (_, header, cause) => {
    await expect(check(header)).rejects.toMatchObject({
      code: "AccessDenied",
      message: expect.stringContaining(cause),
    });
  });
});
