/** `warp mixed` against four nodes: an outside client, with its own mix of GET, HEAD, PUT and DELETE. */

import { join } from "node:path";
import { ACCESS_KEY, SECRET_KEY } from "./client.ts";
import type { BenchOptions, Deployment } from "./deployment.ts";
import { itemLimit, type Limits, requestLimit } from "./limits.ts";
import { compare, MIB, rate, type Sample, sideBySide } from "./load.ts";
import { type Report, timesPeer } from "./report.ts";

/** In warp's mix, this share of the requests moves an object. */
const MOVING_SHARE = 0.6;

function largeLimit(limits: Limits): ReturnType<typeof itemLimit> {
  return itemLimit(limits, MOVING_SHARE * 10 * MIB);
}

const SIZES = [
  { size: "4KiB", clients: 32, objects: 300, target: 2, limitOf: requestLimit },
  { size: "10MiB", clients: 8, objects: 24, target: 1, limitOf: largeLimit },
];

interface Aggregate {
  total_requests: number;
  total_errors: number;
  first_errors: string[] | null;
  start_time: string;
  end_time: string;
  requests_by_client?: Record<string, { single_sized_requests?: { dur_99_millis: number } }[]>;
}

/** The CPU time includes warp's filling and emptying of the bucket. */
async function runWarp({ warp = "", dir }: BenchOptions, deployment: Deployment, flags: string[]): Promise<Sample> {
  const hosts = deployment.ports.map((port) => `127.0.0.1:${port}`).join();
  const command = [warp, "mixed", "--host", hosts, "--json", "--no-color", "--benchdata", join(dir, "warp"), ...flags];
  const env = { WARP_ACCESS_KEY: ACCESS_KEY, WARP_SECRET_KEY: SECRET_KEY, HOME: dir };
  deployment.resetPeak();
  const [cpuBefore, mainThreadBefore] = [deployment.cpuSeconds(), deployment.mainThreadCpuSeconds()];
  const output = await new Response(Bun.spawn(command, { env, cwd: dir }).stdout).text();
  const json = /^\{.*^\}/ms.exec(output)?.[0];
  if (!json) throw new Error(`warp gave no result:\n${output}`);
  const { total, by_op_type: operations }: { total: Aggregate; by_op_type: Record<string, Aggregate> } =
    JSON.parse(json);
  if (total.total_errors > 0)
    throw new Error(`warp met ${total.total_errors} errors: ${total.first_errors?.join("\n")}`);
  const segments = Object.values(operations).flatMap((one) => Object.values(one.requests_by_client ?? {}).flat());
  return {
    operationsPerSecond: (total.total_requests * 1000) / (Date.parse(total.end_time) - Date.parse(total.start_time)),
    medianMs: Number.NaN,
    p99Ms: Math.max(0, ...segments.map((segment) => segment.single_sized_requests?.dur_99_millis ?? 0)) || Number.NaN,
    cpuMsEach: ((deployment.cpuSeconds() - cpuBefore) * 1000) / total.total_requests,
    mainThreadMsEach: ((deployment.mainThreadCpuSeconds() - mainThreadBefore) * 1000) / total.total_requests,
    peakResidentBytes: deployment.peakResidentBytes(),
  };
}

export async function benchWarp(options: BenchOptions, report: Report, limits: Limits): Promise<void> {
  if (!options.warp) return;
  await sideBySide(options, { nodes: 4, drives: 4 }, 0, async (sides) => {
    for (const { size, clients, objects, target, limitOf } of SIZES) {
      const flags = [
        `--obj.size=${size}`,
        `--concurrent=${clients}`,
        `--objects=${objects}`,
        `--duration=${options.quick ? 3 : 10}s`,
      ];
      const name = `Four nodes: warp mixed, ${size.replace(/\d+/, "$& ")}, ${clients} clients`;
      const round = ({ deployment }: { deployment: Deployment }): Promise<Sample> =>
        runWarp(options, deployment, flags);
      report(
        await compare(
          sides,
          { name, round, ...rate("requests/s"), target: timesPeer(target), limit: limitOf(limits) },
          options,
        ),
      );
    }
  });
}
