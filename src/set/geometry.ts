import type { StorageClass } from "./objects.ts";

/** Parity that the operator chose. Absent: the default for the size of the set. */
export interface ParitySettings {
  standardParity?: number | undefined;
  reducedParity?: number | undefined;
}

const DEFAULT_PARITY_LIMIT = 4;
const DEFAULT_REDUCED_PARITY = 1;

/** With more parity than data, two separate groups of drives could each answer a read. */
export function maxParity(driveCount: number): number {
  return Math.floor(driveCount / 2);
}

export function defaultParity(driveCount: number): number {
  return Math.min(maxParity(driveCount), DEFAULT_PARITY_LIMIT);
}

/** Enough drives to decode, and always a majority, so that any two writes meet on a drive. */
export function writeQuorum({ dataShards, parityShards }: { dataShards: number; parityShards: number }): number {
  return dataShards === parityShards ? dataShards + 1 : dataShards;
}

/** REDUCED_REDUNDANCY never gets more parity than STANDARD. */
export function parityFor(
  storageClass: StorageClass,
  driveCount: number,
  { standardParity, reducedParity }: ParitySettings,
): number {
  const standard = standardParity ?? defaultParity(driveCount);
  return storageClass === "STANDARD" ? standard : Math.min(standard, reducedParity ?? DEFAULT_REDUCED_PARITY);
}
