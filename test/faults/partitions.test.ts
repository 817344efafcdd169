import { afterAll, expect, test } from "bun:test";
import { join } from "node:path";
import { wipe } from "../support/drives.ts";
import { TestProcess, temporaryFolder } from "../support/process.ts";
import { PARTITION_RUNS } from "./effort.ts";
import { canPartition } from "./network.ts";

const RUN = join(import.meta.dir, "partition-run.ts");
const run = test.skipIf(!canPartition());
const totals = {};

for (const { seed, amount } of PARTITION_RUNS) {
  run(`${amount} s of partitions, kills and freezes leave four nodes consistent, seed ${seed}`, async () => {
    await using cleanUp = new AsyncDisposableStack();
    const root = cleanUp.adopt(await temporaryFolder(), wipe);
    await using child = new TestProcess(["unshare", "--net", process.execPath, RUN, root, `${seed}`, `${amount}`]);
    expect(await child.exited, child.output).toBe(0);
    for (const [name, count] of Object.entries(JSON.parse(child.stdout))) totals[name] = (totals[name] ?? 0) + count;
  });
}

afterAll(() => totals.faults && console.log(`Partitions: ${JSON.stringify(totals)}`));
