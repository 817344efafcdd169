/** What the scanner counts, of one key and of many. */
import { type TierTotals, withTiers } from "./tier-totals.ts";

const KIB = 1024;
const MIB = 1024 * KIB;

/** MinIO's names, each with the least value that it holds. Positions are stored. */
const SIZE_RANGES: [name: string, from: number][] = [
  ["LESS_THAN_1024_B", 0],
  ["BETWEEN_1024_B_AND_64_KB", KIB],
  ["BETWEEN_64_KB_AND_256_KB", 64 * KIB],
  ["BETWEEN_256_KB_AND_512_KB", 256 * KIB],
  ["BETWEEN_512_KB_AND_1_MB", 512 * KIB],
  ["BETWEEN_1_MB_AND_10_MB", MIB],
  ["BETWEEN_10_MB_AND_64_MB", 10 * MIB],
  ["BETWEEN_64_MB_AND_128_MB", 64 * MIB],
  ["BETWEEN_128_MB_AND_512_MB", 128 * MIB],
  ["GREATER_THAN_512_MB", 512 * MIB],
];
const VERSION_RANGES: [name: string, from: number][] = [
  ["UNVERSIONED", 0],
  ["SINGLE_VERSION", 1],
  ["BETWEEN_2_AND_10", 2],
  ["BETWEEN_10_AND_100", 10],
  ["BETWEEN_100_AND_1000", 100],
  ["BETWEEN_1000_AND_10000", 1000],
  ["GREATER_THAN_10000", 10_000],
];

export interface Figures {
  /** Keys whose latest version is not a delete marker. */
  objects: number;
  /** Delete markers are not among them. */
  versions: number;
  deleteMarkers: number;
  /** Of all versions. */
  bytes: number;
  /** Unfinished multipart uploads, and the bytes of their parts. */
  uploads: number;
  uploadBytes: number;
}

export interface Totals extends Figures {
  /** Objects by the size of their latest version. */
  bySize: number[];
  /** Keys that have any version, by how many. */
  byVersions: number[];
  byTier: TierTotals;
}

export interface KeyCount extends Figures {
  key: string;
  latestBytes: number;
  /** Whether any version has an id. */
  isVersioned: boolean;
  byTier?: TierTotals;
}

export interface Histograms {
  sizeHistogram: Record<string, number>;
  versionHistogram: Record<string, number>;
}

export function noFigures(): Figures {
  return { objects: 0, versions: 0, deleteMarkers: 0, bytes: 0, uploads: 0, uploadBytes: 0 };
}

export function noTotals(): Totals {
  return { ...noFigures(), bySize: SIZE_RANGES.map(() => 0), byVersions: VERSION_RANGES.map(() => 0), byTier: {} };
}

export function figuresOf({ objects, versions, deleteMarkers, bytes, uploads, uploadBytes }: Figures): Figures {
  return { objects, versions, deleteMarkers, bytes, uploads, uploadBytes };
}

/** What it costs to count again. Without versions and uploads, it is the number of objects. */
export function rowsOf({ versions, deleteMarkers, uploads }: Figures): number {
  return versions + deleteMarkers + uploads;
}

export function addFigures(sum: Figures, more: Figures, sign: 1 | -1 = 1): void {
  sum.objects += sign * more.objects;
  sum.versions += sign * more.versions;
  sum.deleteMarkers += sign * more.deleteMarkers;
  sum.bytes += sign * more.bytes;
  sum.uploads += sign * more.uploads;
  sum.uploadBytes += sign * more.uploadBytes;
}

export function addTotals(sum: Totals, more: Totals, sign: 1 | -1 = 1): void {
  addFigures(sum, more, sign);
  sum.bySize = sum.bySize.map((count, at) => count + sign * (more.bySize[at] ?? 0));
  sum.byVersions = sum.byVersions.map((count, at) => count + sign * (more.byVersions[at] ?? 0));
  sum.byTier = withTiers(sum.byTier, more.byTier, sign);
}

function countIn(histogram: number[], ranges: [string, number][], value: number): void {
  let at = 0;
  while (value >= (ranges[at + 1]?.[1] ?? Number.POSITIVE_INFINITY)) at++;
  histogram[at] = (histogram[at] ?? 0) + 1;
}

export function addKey(sum: Totals, count: KeyCount): void {
  addFigures(sum, count);
  if (count.byTier) sum.byTier = withTiers(sum.byTier, count.byTier);
  if (count.objects > 0) countIn(sum.bySize, SIZE_RANGES, count.latestBytes);
  if (count.versions > 0) countIn(sum.byVersions, VERSION_RANGES, count.isVersioned ? count.versions : 0);
}

/** MinIO's metrics also have this older range, which overlaps four of the others. */
export function withWideRange({ sizeHistogram, versionHistogram }: Histograms): Histograms {
  const within = SIZE_RANGES.filter(([, from]) => from >= KIB && from < MIB);
  const BETWEEN_1024B_AND_1_MB = within.reduce((sum, [name]) => sum + (sizeHistogram[name] ?? 0), 0);
  return { sizeHistogram: { ...sizeHistogram, BETWEEN_1024B_AND_1_MB }, versionHistogram };
}

export function histogramsOf({ bySize, byVersions }: Totals): Histograms {
  const named = (ranges: [string, number][], counts: number[]): Record<string, number> =>
    Object.fromEntries(ranges.map(([name], at) => [name, counts[at] ?? 0]));
  return { sizeHistogram: named(SIZE_RANGES, bySize), versionHistogram: named(VERSION_RANGES, byVersions) };
}
