/** Gives a thread its views of the erasure sets: local drives directly, all else through the main thread. */
import { Codec } from "../codec/codec.ts";
import type { Drive } from "../drive/drive.ts";
import { linkDrive } from "../drive/drive-link.ts";
import { randomIssuer, StampSource } from "../drive/stamps.ts";
import type { Caller } from "../grid/caller.ts";
import type { Router } from "../grid/router.ts";
import { clientOf } from "../grid/service.ts";
import { LocalLocks, type Locks } from "../lock/locks.ts";
import { QuorumLocks } from "../lock/quorum-locks.ts";
import { lockVoter } from "../lock/voter.ts";
import type { ParitySettings } from "../set/geometry.ts";
import { ownerCalls, setTopology } from "../set/protocol.ts";
import { SetViews } from "../set/set-views.ts";
import type { DriveState, Topology } from "../set/topology.ts";
import { enterThread, type InsideThread } from "./thread.ts";

export interface SetsSetup {
  parity: ParitySettings;
  /** This node; undefined when it is the only one. */
  self: string | undefined;
  /** For each set of the first pool, the node of each drive. */
  lockNodes: (string | undefined)[][];
}

export function enterThreadWithSets<Setup extends SetsSetup>(router: Router): InsideThread<Setup> & { sets: SetViews } {
  const driveThreads = new Map<number, Caller>();
  let topology: Topology | undefined;
  const inside = enterThread<Setup>(router, (drive, channel) => {
    driveThreads.set(drive, channel);
    if (topology) sets.update(topology);
  });
  const { setup, arena, clock, main } = inside;

  const locksOf = (nodes: (string | undefined)[]): Locks => {
    if (setup.self === undefined) return new LocalLocks(clock);
    const voters = [...Map.groupBy(nodes, (node) => node)].map(([node, drives]) => ({
      voter: lockVoter(main, node),
      weight: drives.length,
    }));
    return new QuorumLocks({ node: setup.self, voters, clock });
  };
  const reach = ({ id, localThread }: DriveState): Drive => linkDrive(driveThreads.get(localThread ?? -1) ?? main, id);
  const sets: SetViews = new SetViews({
    clock,
    arena,
    codec: new Codec(arena),
    stamps: new StampSource(clock, randomIssuer()),
    parity: setup.parity,
    locks: setup.lockNodes.map(locksOf),
    owner: clientOf(ownerCalls, main),
    reach,
  });
  router.onCall(setTopology, (latest) => {
    topology = latest;
    sets.update(latest);
  });
  return { ...inside, sets };
}
