/** `bun run soak [MINUTES]`: a steady mixed load on a real server, which fails if anything keeps growing. Linux only. */
import { randomBytes } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { MIB } from "../support/contents.ts";
import { buffersOf, footprintOf } from "../support/footprint.ts";
import { startServer, type TestServer } from "../support/server.ts";
import { judgeGrowth, type Sample } from "./growth.ts";
import { prepareWorkload } from "./workload.ts";

/** About a third of a core. Memory levels off only after some 7,000 rounds, so a short run is all warming up. */
const ROUND_MS = 60;
const SAMPLE_EVERY_MS = 5000;
const SAMPLES_PER_LINE = 12;

function sampleOf(server: TestServer): Sample {
  const { residentMiB, descriptors, threads } = footprintOf(server);
  const files = readdirSync(server.root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const sizes = files.map(({ parentPath, name }) => statSync(join(parentPath, name), { throwIfNoEntry: false })?.size);
  const diskMiB = Math.round(sizes.reduce((sum, size = 0) => sum + size, 0) / MIB);
  return { residentMiB, descriptors, threads, diskMiB, files: files.length };
}

async function soak(durationMs: number) {
  await using server = await startServer({
    env: {
      BUNKER_KMS_SECRET_KEY: `main:${randomBytes(32).toString("base64")}`,
      BUNKER_PROMETHEUS_AUTH_TYPE: "public",
      BUNKER_SCANNER_PASS_INTERVAL: "1m",
    },
  });
  const workload = await prepareWorkload(server);
  const samples: Sample[] = [];
  const problems: string[] = [];
  const startedAt = performance.now();
  const elapsedMs = () => performance.now() - startedAt;
  let rounds = 0;
  for (; elapsedMs() < durationMs && server.process.running; rounds++) {
    const pause = Bun.sleep(ROUND_MS);
    const steps = workload.flatMap(([every, step]) => (rounds % every === 0 ? step(rounds) : []));
    await Promise.all([pause, ...steps.map((step) => step.catch((error) => problems.push(String(error))))]);
    if (elapsedMs() < (samples.length + 1) * SAMPLE_EVERY_MS) continue;
    samples.push(sampleOf(server));
    if (samples.length % SAMPLES_PER_LINE === 0) {
      console.log(`Minute ${Math.round(elapsedMs() / 60_000)}, round ${rounds}: ${JSON.stringify(samples.at(-1))}`);
    }
  }
  if (!server.process.running) return [`The server died:\n${server.output()}`];

  const cores = footprintOf(server).cpuSeconds / (elapsedMs() / 1000);
  console.log(`${rounds} rounds, for which the server took ${cores.toFixed(2)} cores.`);
  const verdicts = judgeGrowth(samples);
  console.table(verdicts);
  await Bun.sleep(1000);
  const { usedBytes } = await buffersOf(server);
  return [
    ...problems,
    ...verdicts.flatMap(({ figure, grows }) => (grows ? `${figure} keeps growing.` : [])),
    ...(usedBytes > 0 ? [`${usedBytes} bytes of buffers are still in use.`] : []),
    ...(server.output().match(/^.* ERROR .*$/gm) ?? []),
  ];
}

const minutes = Number(process.argv[2] ?? 20);
if (!(minutes >= 1)) throw new Error("Usage: bun run soak [MINUTES], with at least 1 minute.");
const problems = await soak(minutes * 60_000);
console.log(problems.length > 0 ? problems.join("\n") : "Nothing grew, and no request failed.");
process.exit(problems.length > 0 ? 1 : 0);
