import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, constants, cpus } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { errorMessage } from "../src/common/errors.ts";
import type { BenchOptions } from "./deployment.ts";
import { benchEdge } from "./edge.ts";
import { benchEvents } from "./events.ts";
import { benchGrowth } from "./growth.ts";
import { benchImport } from "./import.ts";
import { type Limits, measureLimits } from "./limits.ts";
import { benchManyKeys } from "./many-keys.ts";
import { benchReplication } from "./replication.ts";
import { type Report, type Row, startTable, type Target, timesPeer } from "./report.ts";
import { benchScanner } from "./scanner.ts";
import { benchStreaming } from "./streaming.ts";
import { benchCluster, benchTransfers, benchWideSet } from "./transfers.ts";
import { benchVersions } from "./versions.ts";
import { benchWarp } from "./warp.ts";

/** These make up one table, with what each figure costs and what the machine allows. */
const AGAINST_MINIO: Record<string, (options: BenchOptions, report: Report, limits: Limits) => Promise<void>> = {
  s3: benchTransfers,
  list: benchManyKeys,
  wide: benchWideSet,
  cluster: benchCluster,
  warp: benchWarp,
};

interface Suite {
  title: string;
  peer: string;
  /** It reports its rows, or returns them. */
  run(options: BenchOptions, report: Report): Promise<Row[]> | Promise<void>;
}

function withTarget(rows: Row[], name: RegExp, target: Target): Row[] {
  return rows.map((row) => (name.test(row.name) ? { ...row, target } : row));
}

const SUITES: Record<string, Suite> = {
  codec: {
    title: "Codec, on one core",
    peer: "ISA-L",
    run: async () =>
      withTarget(await (await import("./codec.ts")).benchCodec(), /^(encode|reconstruct)/, timesPeer(0.333)),
  },
  grid: {
    title: "Grid",
    peer: "Bare WebSocket",
    run: async () => withTarget(await (await import("./grid.ts")).benchGrid(), /call/i, timesPeer(0.5)),
  },
  policies: {
    title: "A user with policies",
    peer: "Root",
    run: async (options) => (await import("./policies.ts")).benchPolicies(options),
  },
  versions: { title: "Versions", peer: "One version", run: benchVersions },
  events: { title: "Events to a dead target", peer: "Other", run: benchEvents },
  replication: { title: "Replication", peer: "Other", run: benchReplication },
  growth: { title: "Growth to 1,000,000 objects", peer: "100,000", run: benchGrowth },
  stream: { title: "Streaming", peer: "MinIO", run: benchStreaming },
  edge: { title: "Hits in the edge cache", peer: "One-drive server", run: benchEdge },
  import: { title: "Import from MinIO's drives", peer: "mc mirror", run: benchImport },
  scanner: { title: "Scanner and healing", peer: "MinIO", run: benchScanner },
};

const NAMES = [...Object.keys(AGAINST_MINIO), ...Object.keys(SUITES)];

const USAGE = `Usage: bun run bench [--minio BINARY] [--warp BINARY] [--mc BINARY] [--only SUITE,...] [--dir DIR] [--quick]

  --minio  Measure MinIO too, on the same disk in the same run
  --warp   The load generator of the warp suite, which is left out without it
  --mc     MinIO's client, which the import suite needs beside --minio
  --only   Some of: ${NAMES.join(", ")}
  --dir    The disk to use, with 30 GB free (default: ./data)
  --quick  Tiny loads that only show that everything runs`;

/** Makes a folder that goes however the run ends. */
function scratchFolder(parent: string): string {
  mkdirSync(parent, { recursive: true });
  const dir = mkdtempSync(join(resolve(parent), "bench-"));
  process.on("exit", () => rmSync(dir, { recursive: true, force: true, maxRetries: 5 }));
  for (const signal of ["SIGINT", "SIGTERM"] as const)
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  return dir;
}

function executable(name: string | undefined): string | undefined {
  const path = name && Bun.which(name);
  if (path === null) throw new Error(`${name} is not an executable.`);
  return path && resolve(path);
}

async function runAgainstMinio(options: BenchOptions, chosen: string[]): Promise<void> {
  const suites = Object.entries(AGAINST_MINIO).filter(([name]) => chosen.includes(name));
  if (suites.length === 0) return;
  const limits = await measureLimits(options);
  const described = Object.entries(limits).map(([name, value]) => `${name} ${Number(value.toPrecision(3))}`);
  console.log(`\n### Against MinIO\n\nLimits: ${described.join(", ")}.\n`);
  const report = startTable("MinIO", true);
  for (const [, run] of suites) await run(options, report, limits);
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      minio: { type: "string" },
      warp: { type: "string" },
      mc: { type: "string" },
      only: { type: "string", multiple: true, default: NAMES },
      dir: { type: "string", default: "data" },
      quick: { type: "boolean", default: false },
      help: { type: "boolean" },
    },
  });
  if (values.help) return console.log(USAGE);
  const chosen = values.only.flatMap((names) => names.split(","));
  const unknown = chosen.find((name) => !NAMES.includes(name));
  if (unknown !== undefined) throw new Error(`There is no suite "${unknown}".\n\n${USAGE}`);
  const binaries = { minio: executable(values.minio), warp: executable(values.warp), mc: executable(values.mc) };

  const options = { ...binaries, dir: scratchFolder(values.dir), quick: values.quick };
  console.log(`Bun ${Bun.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}.`);
  if (options.quick) console.log("Quick run: the figures mean nothing.");
  await runAgainstMinio(options, chosen);
  for (const [name, { title, peer, run }] of Object.entries(SUITES)) {
    if (!chosen.includes(name)) continue;
    console.log(`\n### ${title}\n`);
    const report = startTable(peer, false);
    for (const row of (await run(options, report)) ?? []) report(row);
  }
}

await main().catch((error: unknown) => {
  console.error(errorMessage(error));
  process.exit(1);
});
