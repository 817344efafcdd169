/** Fresh hits in a one-drive edge against GETs from the one-drive server that is its upstream. */
import { type BenchOptions, BUNKER, Deployment } from "./deployment.ts";
import { compare, drive, KIB, MIB, rate, under } from "./load.ts";
import { Objects } from "./objects.ts";
import { type Report, timesPeer } from "./report.ts";

const CASES = [
  { size: "4 KiB", bytes: 4 * KIB, count: 2000, clients: 32 },
  { size: "1 MiB", bytes: MIB, count: 100, clients: 8 },
  { size: "64 MiB", bytes: 64 * MIB, count: 4, clients: 4 },
];

async function readsSentOn(edge: Deployment): Promise<number> {
  const metrics = await edge.get("/minio/v2/metrics/node");
  const counts = metrics.matchAll(/^(?:minio_cache_missed|bunker_cache_bypassed)_total\S* (\d+)/gm);
  return [...counts].reduce((sum, [, count]) => sum + Number(count), 0);
}

export async function benchEdge(options: BenchOptions, report: Report): Promise<void> {
  for (const { size, bytes, count, clients } of CASES) {
    await using server = await Deployment.create(BUNKER, options.dir, { nodes: 1, drives: 1 });
    const upstream = `http://127.0.0.1:${server.ports[0]}`;
    await using edge = await Deployment.create(BUNKER, options.dir, { nodes: 1, drives: 1, upstream });
    const [cached, stored] = [new Objects(edge, bytes), new Objects(server, bytes)];
    await drive(edge, { clients, operations: options.quick ? 2 : count }, cached.put);
    stored.count = cached.count;

    const comparison = {
      name: `GET ${size}, ${clients} clients`,
      ...(bytes < MIB ? rate("GET/s") : rate("MB/s", bytes / 1e6)),
      target: timesPeer(1),
      round: under({ clients, seconds: options.quick ? 0.1 : 2 }, (side) => side.get),
    };
    const row = await compare([cached, stored], comparison, options);
    if ((await readsSentOn(edge)) > 0) throw new Error(`Not every GET of ${size} was a hit`);
    report(row);
  }
}
