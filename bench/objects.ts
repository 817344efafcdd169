/** PUT and GET of small and large objects, on one node with four drives or on four nodes with one each. */

import type { BenchOptions } from "./deployment.ts";
import { compare, KIB, MIB, sideBySide } from "./load.ts";
import { type Row, timesPeer } from "./report.ts";

const SIZES = [
  { label: "4 KiB", bytes: 4 * KIB, clients: 32, maxPuts: 100_000, targets: { put: 2, get: 1 } },
  { label: "32 MiB", bytes: 32 * MIB, clients: 4, maxPuts: 24, targets: { put: 0.8, get: 0.8 } },
];

export async function benchObjects(options: BenchOptions, nodeCount: 1 | 4): Promise<Row[]> {
  const seconds = options.quick ? 0.2 : 5;
  const rows: Row[] = [];
  for (const { label, bytes, clients, maxPuts, targets } of SIZES) {
    const rate =
      bytes < MIB ? { unit: "requests/s", unitsPerOperation: 1 } : { unit: "MB/s", unitsPerOperation: bytes / 1e6 };
    const measured = await sideBySide(options, nodeCount, bytes, async (sides) => {
      const measure = (verb: "put" | "get"): Promise<Row[]> =>
        compare(
          sides,
          {
            name: `${label} ${verb.toUpperCase()}, ${clients} clients`,
            load: { clients, seconds, operations: verb === "put" ? maxPuts : undefined },
            operation: (side, connection) => side[verb](connection),
            target: nodeCount === 1 ? timesPeer(targets[verb]) : undefined,
            ...rate,
          },
          options,
        );
      return [...(await measure("put")), ...(await measure("get"))];
    });
    rows.push(...measured);
  }
  return rows;
}
