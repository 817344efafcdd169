/**
 * The scanner, usage queries and healing, on one node with four drives and objects of 1 KiB. The smaller bucket has
 * folders of a thousand objects. The larger one adds all its other objects to a single folder. MinIO is measured at
 * the smaller size only, and its rates stand beside Bunker's at both.
 */

import { randomBytes } from "node:crypto";
import { mkdir, readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import { USAGE_PATH, type UsageReport } from "../src/admin/usage-report.ts";
import { ignore } from "../src/common/errors.ts";
import { uriEncode } from "../src/iam/uri-encode.ts";
import { cachePath } from "../src/services/scanner/cache-file.ts";
import { type BenchOptions, BUCKET, BUNKER, Deployment } from "./deployment.ts";
import { KIB } from "./load.ts";
import { below, median, type Report, type Row, timesPeer } from "./report.ts";

const BODY = { block: randomBytes(KIB), bytes: KIB };
const CLIENTS = 32;
const TRICKLE_PER_SECOND = 10;
/** How much more memory ten times the objects may take. */
const FLAT = 1.25;

interface Rates {
  scanned: number;
  healed: number;
}

interface MinioScanner {
  current_started: string;
  cycle_complete_times: string[] | null;
  life_time_ops?: { ScanObject?: number };
}

class Bucket {
  count = 0;

  constructor(
    readonly server: Deployment,
    private readonly inFolders: number,
  ) {}

  keyOf(index: number): string {
    return index < this.inFolders ? `folder-${Math.floor(index / 1000)}/object-${index}` : `flat/object-${index}`;
  }

  async fillTo(count: number): Promise<void> {
    const client = async (): Promise<void> => {
      using connection = await this.server.connect();
      while (this.count < count) {
        await connection.send({ method: "PUT", path: `${BUCKET}/${this.keyOf(this.count++)}`, body: BODY });
      }
    };
    await Promise.all(Array.from({ length: CLIENTS }, client));
  }

  /** Beside any one of the objects, so that every write lands somewhere else. */
  async addAnywhere(): Promise<void> {
    const key = `${this.keyOf(Math.floor(Math.random() * this.count))}-${this.count++}`;
    await this.server.send({ method: "PUT", path: `${BUCKET}/${key}`, body: BODY });
  }

  async usage(prefix = "", depth = 1): Promise<UsageReport> {
    const query = `bucket=${BUCKET.slice(1)}&depth=${depth}&prefix=${uriEncode(prefix)}`;
    return JSON.parse(await this.server.get(USAGE_PATH, query));
  }
}

function metricIn(page: string, name: string): number {
  return Number(new RegExp(`^${name}\\S* (\\S+)`, "m").exec(page)?.[1]);
}

async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return (performance.now() - startMs) / 1000;
}

async function percentOfCore(server: Deployment, work: () => Promise<unknown>): Promise<number> {
  const before = server.cpuSeconds();
  const seconds = await secondsOf(work);
  return (100 * (server.cpuSeconds() - before)) / seconds;
}

/**
 * With no cache, from the first sight of the scan to the first sight of its end. It watches the metrics, because a
 * query would read the drives while the tree is missing.
 */
async function bunkerScanRate(bucket: Bucket, speed: "default" | "fastest"): Promise<number> {
  const { server, count } = bucket;
  const sighting = async (stage: "started" | "finished"): Promise<{ ms: number; scanned: number } | undefined> => {
    const metrics = await server.get("/minio/v2/metrics/node");
    const read = (name: string): number => metricIn(metrics, `minio_node_scanner_${name}`);
    return read(`bucket_scans_${stage}`) > 0 ? { ms: performance.now(), scanned: read("objects_scanned") } : undefined;
  };
  await server.stop();
  for (const drive of server.drives) await rm(cachePath(drive), { force: true });
  await server.start({ MINIO_SCANNER_SPEED: speed });
  const start = await server.until("a scan to start", () => sighting("started"));
  const end = await server.until("a scan to end", () => sighting("finished"));
  const { objects } = await bucket.usage();
  if (objects !== count) throw new Error(`Bunker counted ${objects} objects instead of ${count}`);
  return (count - start.scanned) / ((end.ms - start.ms) / 1000);
}

/** Of its first cycle with no cache, by its own account, so that its wait before that cycle does not count. */
async function minioScanRate({ server, count }: Bucket, quick: boolean): Promise<number> {
  await server.stop();
  for (const drive of server.drives) {
    for (const folder of ["", BUCKET].map((name) => join(drive, ".minio.sys", "buckets", name))) {
      const caches = (await readdir(folder)).filter((name) => name.startsWith(".usage"));
      for (const cache of caches) await rm(join(folder, cache), { recursive: true });
    }
  }
  const launchedAt = Date.now();
  await server.start({ MINIO_SCANNER_SPEED: "fastest" });
  const status = async (): Promise<MinioScanner> =>
    JSON.parse(await server.get("/minio/admin/v3/metrics", "n=1&types=1")).aggregated.scanner;
  const firstAfter = (earliest: number, times: string[] | null): number | undefined =>
    times?.map(Date.parse).find((time) => time > earliest);
  const begun = async (): Promise<number | undefined> => firstAfter(launchedAt, [(await status()).current_started]);
  const startedAt = await server.until("a scan to start", begun);
  const ended = async (): Promise<number | undefined> => firstAfter(startedAt, (await status()).cycle_complete_times);
  const endedAt = await server.until("a scan to end", ended, 500);
  const { cycle_complete_times: ends, life_time_ops: operations } = await status();
  // The first cycle of a quick run is over before it can be seen.
  if (!quick && (firstAfter(launchedAt, ends) !== endedAt || (operations?.ScanObject ?? 0) < count)) {
    throw new Error("The cycle of MinIO's that was timed is not its full scan");
  }
  return count / ((endedAt - startedAt) / 1000);
}

/** From when the server notices the empty drive, which takes MinIO longer, until it calls the drive whole. */
async function healRate({ server, count }: Bucket, began: RegExp, ended: RegExp): Promise<number> {
  const drive = server.drives.at(-1) ?? "";
  await server.stop();
  await rm(drive, { recursive: true });
  await mkdir(drive);
  await Bun.spawn(["sync", "-f", server.drives[0] ?? ""]).exited;
  await server.start();
  await server.until("a heal to start", () => began.test(server.output));
  const seconds = await secondsOf(() => server.until("a heal to end", () => ended.test(server.output)));
  const healed = Number(ended.exec(server.output)?.[1]);
  if (!(healed >= count)) throw new Error(`Only ${healed} of ${count} objects were healed:\n${server.output}`);
  return count / seconds;
}

async function slowestQueryMs(bucket: Bucket, rounds: number): Promise<number> {
  const medians: number[] = [];
  for (const prefix of ["", "folder-0/", bucket.keyOf(bucket.count).replace(/[^/]*$/, "")]) {
    const seconds: number[] = [];
    for (let round = 0; round < rounds; round++) seconds.push(await secondsOf(() => bucket.usage(prefix)));
    medians.push(median(seconds) * 1000);
  }
  return Math.max(...medians);
}

/** The longest that any write of a steady trickle takes to show in the metrics. A query would wake the scanner. */
async function longestLagSeconds(bucket: Bucket, seconds: number): Promise<number> {
  const lags: Promise<number>[] = [];
  let counted = 0;
  const watch = bucket.server.until(
    "a trickle to be counted",
    async () => {
      const metrics = await bucket.server.get("/minio/v2/metrics/cluster");
      counted = metricIn(metrics, "minio_cluster_usage_object_total");
      return lags.length === seconds * TRICKLE_PER_SECOND && counted === bucket.count;
    },
    500,
  );
  watch.catch(ignore);
  while (lags.length < seconds * TRICKLE_PER_SECOND) {
    await bucket.addAnywhere();
    const { count } = bucket;
    lags.push(secondsOf(() => bucket.server.until("a write to be counted", () => counted >= count)));
    await Bun.sleep(1000 / TRICKLE_PER_SECOND);
  }
  await watch;
  return Math.max(...(await Promise.all(lags)));
}

async function measureMinio(program: string[], { dir, quick }: BenchOptions, count: number): Promise<Rates> {
  await using server = await Deployment.create(program, dir);
  const bucket = new Bucket(server, count);
  await bucket.fillTo(count);
  const scanned = await minioScanRate(bucket, quick);
  return { scanned, healed: await healRate(bucket, /Healing drive/, /Healing of drive .* \(healed: (\d+)/) };
}

async function measureBunker(
  bucket: Bucket,
  minio: Rates | undefined,
  quick: boolean,
): Promise<{ rows: Row[]; peaks: Row[] }> {
  const { server } = bucket;
  const size = bucket.count.toLocaleString("en-US");
  const row = (name: string, unit: string, bunker: number, more?: Partial<Row>): Row => ({
    name: `${size}: ${name}`,
    unit,
    bunker,
    ...more,
  });
  const peak = (name: string): Row => row(`peak resident, ${name}`, "MB", server.peakResidentBytes() / 1e6);
  const seconds = quick ? 1 : 20;

  const scanned = await bunkerScanRate(bucket, "fastest");
  const peaks = [peak("scanning")];
  const scannedByDefault = await bunkerScanRate(bucket, "default");
  const queryMs = await slowestQueryMs(bucket, quick ? 1 : 21);
  let lagSeconds = 0;
  const trickleCpu = await percentOfCore(server, async () => {
    lagSeconds = await longestLagSeconds(bucket, seconds);
  });
  await Bun.sleep(seconds * 1000);
  const idleCpu = await percentOfCore(server, () => Bun.sleep(seconds * 1000));
  const healed = await healRate(bucket, /Refilling a drive/, /A drive is filled .*copied=(\d+)/);
  peaks.push(peak("healing"));
  const rows = [
    row("full scan, fastest", "objects/s", scanned, { peer: minio?.scanned, target: timesPeer(20) }),
    row("full scan, default speed", "objects/s", scannedByDefault),
    row("query on a tree node", "ms", queryMs, { target: below(50) }),
    row(`longest until visible, of ${TRICKLE_PER_SECOND} writes/s`, "s", lagSeconds, { target: below(10) }),
    row("CPU with those writes", "% of a core", trickleCpu),
    row("idle CPU", "% of a core", idleCpu, { target: below(1) }),
    row("healing a drive", "objects/s", healed, { peer: minio?.healed, target: timesPeer(3) }),
  ];
  return { rows, peaks };
}

export async function benchScanner(options: BenchOptions, report: Report): Promise<void> {
  const [smaller, larger] = options.quick ? [1100, 2200] : [100_000, 1_000_000];
  const minio = options.minio ? await measureMinio([options.minio], options, smaller) : undefined;
  await using server = await Deployment.create(BUNKER, options.dir);
  const bucket = new Bucket(server, smaller);
  await bucket.fillTo(smaller);
  const first = await measureBunker(bucket, minio, options.quick);
  for (const row of [...first.rows, ...first.peaks]) report(row);
  await bucket.fillTo(larger);
  const second = await measureBunker(bucket, minio, options.quick);
  for (const row of second.rows) report(row);
  for (const [at, row] of second.peaks.entries()) {
    report({ ...row, target: below(Math.round(FLAT * (first.peaks[at]?.bunker ?? 0))) });
  }
}
