/** `bun run simulate [COUNT] [FIRST]` runs more seeds than the tests do. */
import { runScenario } from "./scenario.ts";

const [count = 1000, first = 0] = process.argv.slice(2).map(Number);
let failed = 0;
for (let seed = first; seed < first + count; seed++) {
  await runScenario(seed).catch((error) => {
    failed++;
    console.log(`seed ${seed}: ${error.message}`);
  });
}
console.log(`${count - failed} passed, ${failed} failed`);
process.exit(failed === 0 && count > 0 ? 0 : 1);
