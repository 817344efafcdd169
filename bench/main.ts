import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { availableParallelism, constants, cpus } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { errorMessage } from "../src/common/errors.ts";
import type { BenchOptions } from "./deployment.ts";
import { benchListing } from "./listing.ts";
import { benchObjects } from "./objects.ts";
import { markdownTable, type Row, type Target, timesPeer } from "./report.ts";
import { benchScanner } from "./scanner.ts";
import { benchStreaming } from "./streaming.ts";
import { benchVersions } from "./versions.ts";

interface Suite {
  title: string;
  peer: string;
  run(options: BenchOptions): Promise<Row[]>;
}

const CODEC_TARGET: Target = {
  text: "≥ 5 GB/s or 0.25x",
  isMet: (row) => row.bunker >= 5 || timesPeer(0.25).isMet(row),
};

function withTarget(rows: Row[], name: RegExp, target: Target): Row[] {
  return rows.map((row) => (name.test(row.name) ? { ...row, target } : row));
}

const SUITES: Record<string, Suite> = {
  codec: {
    title: "Codec, on one core",
    peer: "ISA-L",
    run: async () => withTarget(await (await import("./codec.ts")).benchCodec(), /^encode 8\+4/, CODEC_TARGET),
  },
  grid: {
    title: "Grid",
    peer: "Bare WebSocket",
    run: async () => withTarget(await (await import("./grid.ts")).benchGrid(), /call/i, timesPeer(0.5)),
  },
  s3: { title: "One node, four drives", peer: "MinIO", run: (options) => benchObjects(options, 1) },
  policies: {
    title: "A user with policies",
    peer: "Root",
    run: async (options) => (await import("./policies.ts")).benchPolicies(options),
  },
  list: { title: "Listing", peer: "MinIO", run: benchListing },
  versions: { title: "Versions", peer: "One version", run: benchVersions },
  stream: { title: "Streaming", peer: "MinIO", run: benchStreaming },
  cluster: { title: "Four nodes, one drive each", peer: "MinIO", run: (options) => benchObjects(options, 4) },
  scanner: { title: "Scanner and healing", peer: "MinIO", run: (options) => benchScanner(options) },
};

const USAGE = `Usage: bun run bench [--minio BINARY] [--only SUITE,...] [--dir DIR] [--quick]

  --minio  Measure MinIO too, on the same disk in the same run
  --only   Some of: ${Object.keys(SUITES).join(", ")}
  --dir    The disk to use, with 15 GB free (default: ./data)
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

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      minio: { type: "string" },
      only: { type: "string", multiple: true, default: Object.keys(SUITES) },
      dir: { type: "string", default: "data" },
      quick: { type: "boolean", default: false },
      help: { type: "boolean" },
    },
  });
  if (values.help) return console.log(USAGE);
  const chosen = values.only.flatMap((names) => names.split(","));
  const unknown = chosen.find((name) => !Object.hasOwn(SUITES, name));
  if (unknown !== undefined) throw new Error(`There is no suite "${unknown}".\n\n${USAGE}`);
  const minio = values.minio && Bun.which(values.minio);
  if (minio === null) throw new Error(`${values.minio} is not an executable.`);

  const options = { minio: minio && resolve(minio), dir: scratchFolder(values.dir), quick: values.quick };
  console.log(`Bun ${Bun.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}.`);
  if (options.quick) console.log("Quick run: the figures mean nothing.");
  for (const [name, { title, peer, run }] of Object.entries(SUITES)) {
    if (!chosen.includes(name)) continue;
    console.log(`\n### ${title}\n`);
    console.log(markdownTable(await run(options), peer));
  }
}

await main().catch((error: unknown) => {
  console.error(errorMessage(error));
  process.exit(1);
});
