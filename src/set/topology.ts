/** A node's present knowledge of all drives, as it hands it to its workers and services. */

export interface DriveState {
  id: string;
  online: boolean;
  filling: boolean;
  /** The number of this node's thread for the drive, if it is here. */
  localThread?: number;
}

export interface Topology<Drive extends DriveState = DriveState> {
  deployment: string;
  /** By pool, set and place. */
  pools: Drive[][][];
}

export interface SetAddress {
  pool: number;
  set: number;
}

export function setsOf<Drive extends DriveState>({ pools }: Topology<Drive>): (SetAddress & { drives: Drive[] })[] {
  return pools.flatMap((sets, pool) => sets.map((drives, set) => ({ pool, set, drives })));
}
