import type { DriveReport } from "../drive/control.ts";
import { readQuorumOf } from "../set/erasure-set.ts";
import { type ParitySettings, parityFor, writeQuorum } from "../set/geometry.ts";
import type { DriveState, Topology } from "../set/topology.ts";
import type { Endpoint } from "./layout.ts";

export interface MappedDrive extends DriveState {
  /** Where the drive is, or else where the command line puts its place. */
  endpoint: Endpoint;
  /** Absent while its node does not answer. */
  report?: DriveReport;
  /** Why it is not online. */
  problem?: string;
}

/** Every drive of the deployment in its place, with what this node last heard of it. */
export type ClusterMap = Topology<MappedDrive>;

export interface SetHealth {
  parity: number;
  readQuorum: number;
  writeQuorum: number;
  online: number;
  filling: number;
  readable: boolean;
  writable: boolean;
}

/** For objects of the standard class. A drive that is filling takes writes, but old objects cannot count on it. */
export function healthOf(drives: DriveState[], settings: ParitySettings): SetHealth {
  const parity = parityFor("STANDARD", drives.length, settings);
  const dataShards = drives.length - parity;
  const online = drives.filter((drive) => drive.online).length;
  const filling = drives.filter((drive) => drive.online && drive.filling).length;
  const quorum = writeQuorum({ dataShards, parityShards: parity });
  return {
    parity,
    readQuorum: dataShards,
    writeQuorum: quorum,
    online,
    filling,
    readable: online - filling >= dataShards,
    writable: online >= quorum && online - filling >= readQuorumOf(drives.length),
  };
}
