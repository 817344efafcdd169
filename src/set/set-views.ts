/** One thread's views of all the erasure sets, kept in step with the node's topology. */
import { Md5Lanes } from "../codec/md5-lanes.ts";
import { ignore } from "../common/errors.ts";
import { elementAt } from "../common/lists.ts";
import type { Drive } from "../drive/drive.ts";
import { SYSTEM_BUCKET } from "../drive/slot.ts";
import type { Locks } from "../lock/locks.ts";
import { ErasureSet, noQuorum, type SetContext } from "./erasure-set.ts";
import type { KeySets } from "./homes.ts";
import { Member } from "./member.ts";
import { Placement } from "./placement.ts";
import type { Located, OwnerService } from "./protocol.ts";
import type { DriveState, SetAddress, Topology } from "./topology.ts";

export interface SetViewsOptions extends Omit<SetContext, "locksFor" | "owner" | "md5Lanes"> {
  /** By set of the first pool, whose locks cover a key in every pool. */
  locks: Locks[];
  owner: OwnerService;
  reach(drive: DriveState): Drive;
}

export class SetViews {
  #pools: ErasureSet[][] = [];
  #placement: Placement | undefined;

  constructor(private readonly options: SetViewsOptions) {}

  update(topology: Topology): void {
    if (!this.#placement) this.#build(topology);
    for (const [pool, sets] of topology.pools.entries()) {
      for (const [set, drives] of sets.entries()) {
        for (const member of this.at({ pool, set }).members) {
          const state = elementAt(drives, member.index);
          member.drive = this.options.reach(state);
          member.online = state.online;
          member.filling = state.filling;
          member.isLocal = state.localThread !== undefined;
        }
      }
    }
  }

  #build({ deployment, pools }: Topology): void {
    const { locks, owner, reach, ...shared } = this.options;
    const placement = new Placement(
      deployment,
      pools.map((sets) => sets.length),
    );
    this.#placement = placement;
    const md5Lanes = new Md5Lanes(shared.codec, shared.clock);
    this.#pools = pools.map((sets, pool) => {
      const context: SetContext = {
        ...shared,
        md5Lanes,
        locksFor: (key) => elementAt(locks, placement.setOf(0, key)),
        owner: {
          settle: (slot) => owner.settle({ pool, slot }),
          latest: (slot) => owner.latest({ pool, slot }),
          reportDamage: (slot) => void owner.reportDamage({ pool, slot }).catch(ignore),
          reportRelease: (slot, transition) => void owner.reportRelease({ slot, transition }).catch(ignore),
        },
      };
      const toMember = (state: DriveState, index: number): Member => new Member(index, reach(state), shared.clock);
      return sets.map((drives) => new ErasureSet(drives.map(toMember), context));
    });
  }

  at({ pool, set }: SetAddress): ErasureSet {
    const found = this.#pools[pool]?.[set];
    if (!found) throw noQuorum("read");
    return found;
  }

  of({ pool, slot }: Located): ErasureSet {
    return this.at({ pool, set: this.#placement?.setOf(pool, slot.key) ?? 0 });
  }

  /** System documents never leave the first pool. */
  acrossPools(located: Located): KeySets {
    const { slot } = located;
    const set = this.of(located);
    const isAlone = this.#pools.length === 1 || slot.bucket === SYSTEM_BUCKET;
    return { set, byPool: isAlone ? [set] : this.#pools.map((_, pool) => this.of({ pool, slot })) };
  }
}
