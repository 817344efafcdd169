import type { VNode } from "preact";
import { formatNumber } from "../format.ts";

/** The words for each of the scanner's ranges. */
type Ranges = Readonly<Record<string, string>>;

export const SIZE_RANGES: Ranges = {
  LESS_THAN_1024_B: "Under 1 KiB",
  BETWEEN_1024_B_AND_64_KB: "1 – 64 KiB",
  BETWEEN_64_KB_AND_256_KB: "64 – 256 KiB",
  BETWEEN_256_KB_AND_512_KB: "256 – 512 KiB",
  BETWEEN_512_KB_AND_1_MB: "0.5 – 1 MiB",
  BETWEEN_1_MB_AND_10_MB: "1 – 10 MiB",
  BETWEEN_10_MB_AND_64_MB: "10 – 64 MiB",
  BETWEEN_64_MB_AND_128_MB: "64 – 128 MiB",
  BETWEEN_128_MB_AND_512_MB: "128 – 512 MiB",
  GREATER_THAN_512_MB: "Larger",
};

export const VERSION_RANGES: Ranges = {
  UNVERSIONED: "Unversioned",
  SINGLE_VERSION: "1",
  BETWEEN_2_AND_10: "2 – 9",
  BETWEEN_10_AND_100: "10 – 99",
  BETWEEN_100_AND_1000: "100 – 999",
  BETWEEN_1000_AND_10000: "1,000 – 9,999",
  GREATER_THAN_10000: "More",
};

export function Histogram({ ranges, counts }: { ranges: Ranges; counts: Record<string, number> }): VNode {
  const bars = Object.entries(ranges).map(([range, label]) => ({ label, count: counts[range] ?? 0 }));
  const most = Math.max(1, ...bars.map(({ count }) => count));
  return (
    <ul class="histogram">
      {bars.map(({ label, count }) => (
        <li key={label}>
          <span>{label}</span>
          <span class="track">{count > 0 && <span class="level" style={{ width: `${(100 * count) / most}%` }} />}</span>
          <span class={count > 0 ? "" : "muted"}>{formatNumber(count)}</span>
        </li>
      ))}
    </ul>
  );
}
