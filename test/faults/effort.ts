/** How much of each fault to try. The defaults are what CI has time for. */

function wholeNumber(name: string, fallback: number | undefined) {
  const text = process.env[name]?.trim();
  if (text && !/^\d+$/.test(text)) throw new Error(`${name} must be a whole number, not "${text}"`);
  return text ? Number(text) : fallback;
}

/** A seed fixes the schedule of faults and each client's choices. It cannot fix how real processes interleave. */
const FIRST_SEED = wholeNumber("FAULT_SEED", 1);

/** Splits the work into runs with a seed each, so that one that fails can be repeated alone. */
function runsOf(total: number, perRun: number) {
  return Array.from({ length: Math.ceil(total / perRun) }, (_, at) => ({
    seed: FIRST_SEED + at,
    amount: Math.min(perRun, total - at * perRun),
  }));
}

const cuts = wholeNumber("FAULT_POWER_CUTS", undefined);
export const POWER_CUT_RUNS = cuts === undefined ? runsOf(6, 3) : runsOf(cuts, 10);
export const PARTITION_RUNS = runsOf(wholeNumber("FAULT_PARTITION_SECONDS", 10), 60);
export const ROT_RUNS = runsOf(wholeNumber("FAULT_ROTTEN_INDEXES", 1), 1);
