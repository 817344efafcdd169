/** `bun run simulate [COUNT] [FIRST]` runs more seeds than the tests do. A count of 1 also prints the run's requests. */
import { runScenario } from "./scenario.ts";

const [count = 1000, first = 0] = process.argv.slice(2).map(Number);
if (![count, first].every(Number.isSafeInteger) || count < 1 || first < 0) {
  console.error("Usage: bun run simulate [COUNT] [FIRST], with a count of at least 1 and a first seed of at least 0");
  process.exit(2);
}

const totals = { layouts: {}, requests: {}, faults: {} };
const failed: number[] = [];
let givenUp = 0;
for (let seed = first; seed < first + count; seed++) {
  const run = await runScenario(seed);
  const { data, parity, pools } = run.plan;
  const layouts = { [`${data}+${parity}${pools > 1 ? ` in ${pools} pools` : ""}`]: 1 };
  for (const [group, counts] of Object.entries({ layouts, requests: run.requests, faults: run.faults })) {
    for (const [name, more] of Object.entries(counts)) totals[group][name] = (totals[group][name] ?? 0) + more;
  }
  // The shared memory counts as live heap, so garbage would otherwise pile up to gigabytes.
  if (seed % 32 === 0) Bun.gc(true);
  givenUp += run.givenUp;
  if (count === 1) console.log([JSON.stringify(run.plan), ...run.transcript].join("\n"));
  if (run.failure) console.log(`seed ${seed}: ${run.failure}`);
  if (run.failure) failed.push(seed);
  if ((seed - first + 1) % 500 === 0) console.log(`${seed - first + 1} seeds, ${failed.length} failed`);
}

for (const [group, counts] of Object.entries<Record<string, number>>(totals)) {
  const parts = Object.entries(counts).sort(([, a], [, b]) => b - a);
  const sum = parts.reduce((total, [, more]) => total + more, 0);
  console.log(`${sum} ${group}: ${parts.map(([name, more]) => `${name} ${more}`).join(", ")}`);
}
const { user, system } = process.cpuUsage();
console.log(`${givenUp} versions lost more shards than they had been given to spare`);
console.log(
  `${count - failed.length} passed, ${failed.length} failed, ${Math.round((user + system) / 1000 / count)} ms of CPU each`,
);
process.exit(failed.length === 0 ? 0 : 1);
