/** Tells a figure that keeps growing from one that swings or levels off. */

/**
 * By how much each figure may rise from the second third of a run to the last. Replaced shards stay for some seconds,
 * so disk and files swing with the pace that the machine allows.
 */
const ALLOWED_GROWTH = { residentMiB: 8, descriptors: 4, threads: 2, diskMiB: 32, files: 50 };

export type Sample = Record<keyof typeof ALLOWED_GROWTH, number>;

const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The first third is left out: caches fill and code is compiled in it. */
export function judgeGrowth(samples: Sample[]) {
  const third = Math.floor(samples.length / 3);
  if (third === 0) throw new Error("The run was too short to judge.");
  return Object.entries(ALLOWED_GROWTH).map(([figure, allowed]) => {
    const values = samples.map((sample) => sample[figure]);
    const [middle, last] = [median(values.slice(-2 * third, -third)), median(values.slice(-third))];
    return { figure, middle, last, most: Math.max(...values), allowed, grows: last - middle > allowed };
  });
}
