/** One huge object in and out of a fresh server, once: memory must not grow with its size. */

import { type BenchOptions, Deployment, programs } from "./deployment.ts";
import { MIB, runRound, type Sample } from "./load.ts";
import { Objects } from "./objects.ts";
import { below, type Row } from "./report.ts";

const PEAK_LIMIT_MB = 400;

/** The servers run one after the other, so that the disk holds one copy at a time. */
async function putThenGet(program: string[], dir: string, bytes: number): Promise<Record<"PUT" | "GET", Sample>> {
  await using deployment = await Deployment.create(program, dir);
  const objects = new Objects(deployment, bytes);
  const once = { clients: 1, operations: 1 };
  return { PUT: await runRound(deployment, once, objects.put), GET: await runRound(deployment, once, objects.get) };
}

export async function benchStreaming(options: BenchOptions): Promise<Row[]> {
  const rows: Row[] = [];
  for (const mebibytes of options.quick ? [8, 80] : [512, 5120]) {
    const sides = [];
    for (const program of programs(options)) sides.push(await putThenGet(program, options.dir, mebibytes * MIB));
    for (const verb of ["PUT", "GET"] as const) {
      const name = `${mebibytes.toLocaleString("en-US")} MiB ${verb}`;
      const [rate = 0, peerRate] = sides.map((side) => (side[verb].operationsPerSecond * mebibytes * MIB) / 1e6);
      const [peak = 0, peerPeak] = sides.map((side) => side[verb].peakResidentBytes / 1e6);
      rows.push(
        { name, unit: "MB/s", bunker: rate, peer: peerRate },
        { name: `${name}: peak resident`, unit: "MB", bunker: peak, peer: peerPeak, target: below(PEAK_LIMIT_MB) },
      );
    }
  }
  return rows;
}
