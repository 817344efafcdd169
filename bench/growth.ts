/** Bunker with a million objects beside Bunker with a tenth of them, and what is left once they are deleted. */

import { type BenchOptions, BUNKER, Deployment } from "./deployment.ts";
import { compare, drive, rate, under } from "./load.ts";
import { CLIENTS, fillTo, footprint, OBJECT_BYTES } from "./many-keys.ts";
import { FOLDER_KEYS, Objects } from "./objects.ts";
import { atMostTimesPeer, below, median, type Report, timesPeer } from "./report.ts";

/** The time of a start varies by about this much. */
const NO_SLOWER = 1.15;
const SHRUNK_MB = 150;
const SHRINK_PATIENCE_MS = 120_000;

export async function benchGrowth(options: BenchOptions, report: Report): Promise<void> {
  const { dir, quick } = options;
  await using larger = await Deployment.create(BUNKER, dir);
  await using smaller = await Deployment.create(BUNKER, dir);
  const [many, few] = [new Objects(larger, OBJECT_BYTES), new Objects(smaller, OBJECT_BYTES)];
  await Promise.all([fillTo(many, quick ? 2000 : 1_000_000), fillTo(few, quick ? 1000 : 100_000)]);

  // From here on both have had the same time to warm up.
  const startsMs: number[][] = [[], []];
  for (let round = 0; round < (quick ? 1 : 5); round++) {
    for (const [index, deployment] of [larger, smaller].entries()) {
      await deployment.stop();
      const startMs = performance.now();
      await deployment.start();
      startsMs[index]?.push(performance.now() - startMs);
    }
  }
  const [bunker = Number.NaN, peer] = startsMs.map(median);
  report({ name: "Start", unit: "ms", bunker, peer, target: atMostTimesPeer(NO_SLOWER) });
  for (const deployment of [larger, smaller]) {
    await deployment.until(
      "a scan",
      async () => /_bucket_scans_finished\S* [1-9]/.test(await deployment.get("/minio/v2/metrics/node")),
      500,
    );
  }
  for (const [name, verb, clients] of [
    ["GET", "get", CLIENTS],
    ["First page of a listing", "listFirstPage", 1],
    ["PUT", "put", CLIENTS],
  ] as const) {
    const round = under({ clients, seconds: quick ? 0.2 : 3 }, (side) => side[verb]);
    report(await compare([many, few], { name, round, ...rate("requests/s"), target: timesPeer(0.8) }, options));
  }

  await drive(smaller, { clients: 2, operations: Math.ceil(few.count / FOLDER_KEYS) }, few.deleteBatch);
  const leftMb = async (): Promise<number> => (await footprint(smaller)).bytes / 1e6;
  const deadline = performance.now() + SHRINK_PATIENCE_MS;
  await smaller.until(
    "space to return",
    async () => (await leftMb()) < SHRUNK_MB || performance.now() > deadline,
    1000,
  );
  report({
    name: "Disk space after deleting the smaller bucket",
    unit: "MB",
    bunker: await leftMb(),
    target: below(SHRUNK_MB),
  });
}
