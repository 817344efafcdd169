/** Chooses the pool and the worker for each request. */
import { errorCode } from "../common/errors.ts";
import { elementAt } from "../common/lists.ts";
import { type Slot, SYSTEM_BUCKET } from "../drive/slot.ts";
import type { Caller } from "../grid/caller.ts";
import { clientOf } from "../grid/service.ts";
import { majorityOf, noQuorum } from "../set/erasure-set.ts";
import { StoreError } from "../set/errors.ts";
import type { GetRequest, StoredObject } from "../set/object-operations.ts";
import { Placement } from "../set/placement.ts";
import { type Located, type SetService, setCalls } from "../set/protocol.ts";
import { type SetAddress, setsOf } from "../set/topology.ts";
import type { ClusterMap, MappedDrive } from "./cluster-map.ts";

/** A pool this full gets new keys only when all are. */
const NEARLY_FULL = 0.85;

export interface SetWorker extends SetService {
  /** For streams. */
  caller: Caller;
}

/** The calling thread itself, as a worker that takes no locks. */
export interface OwnReader {
  caller: Caller;
  hasTime(): boolean;
}

function workerAt(caller: Caller): SetWorker {
  // A worker bounds its own waits, and a repair takes as long as its object is large.
  return { ...clientOf(setCalls, caller, { timeoutMs: Number.POSITIVE_INFINITY }), caller };
}

export class Dispatcher {
  readonly #workers: SetWorker[];
  readonly #own: (SetWorker & OwnReader) | undefined;
  #known: { map: ClusterMap; placement: Placement } | undefined;
  #turn = 0;

  constructor(callers: Caller[], own?: OwnReader) {
    this.#workers = callers.map(workerAt);
    this.#own = own && { ...workerAt(own.caller), ...own };
  }

  update(map: ClusterMap): void {
    const setCounts = map.pools.map((sets) => sets.length);
    this.#known = { map, placement: this.#known?.placement ?? new Placement(map.deployment, setCounts) };
  }

  get #current(): { map: ClusterMap; placement: Placement } {
    if (!this.#known) throw new StoreError("ServiceUnavailable", "The server is starting, and waits for its drives.");
    return this.#known;
  }

  get sets(): (SetAddress & { drives: MappedDrive[] })[] {
    return setsOf(this.#current.map);
  }

  /** With more workers than sets each set has several to itself, and `pick` chooses among them. */
  #workerOf(set: number, pick: number): SetWorker {
    const setCount = elementAt(this.#current.map.pools, 0).length;
    const workerCount = this.#workers.length;
    if (workerCount <= setCount) return elementAt(this.#workers, set % workerCount);
    const first = set % setCount;
    const share = Math.ceil((workerCount - first) / setCount);
    return elementAt(this.#workers, first + (pick % share) * setCount);
  }

  /** The one worker of this node that reads and writes a key's rows, so that the key's lock can live there. */
  owner({ key }: Pick<Slot, "key">): SetWorker {
    return this.#workerOf(this.#current.placement.setOf(0, key), Bun.hash.xxHash32(key));
  }

  /** For moving bytes, which takes no lock. */
  mover({ key }: Pick<Slot, "key">): SetWorker {
    return this.#workerOf(this.#current.placement.setOf(0, key), this.#nextTurn());
  }

  forSet({ set }: SetAddress): SetWorker {
    return this.#workerOf(set, this.#nextTurn());
  }

  /** For light reads, which cost less here than their trip to a worker. Undefined while this thread is busy. */
  get shortcut(): SetWorker | undefined {
    return this.#own?.hasTime() ? this.#own : undefined;
  }

  getObject(request: Located & GetRequest): Promise<StoredObject> {
    const { shortcut } = this;
    if (!shortcut) return this.owner(request.slot).getObject(request);
    return shortcut.getObject(request).catch((error: unknown) => {
      if (errorCode(error) !== "NeedsOwner") throw error;
      return this.owner(request.slot).getObject(request);
    });
  }

  #nextTurn(): number {
    this.#turn = (this.#turn + 1) % 2 ** 30;
    return this.#turn;
  }

  addressOf({ pool, slot }: Located): SetAddress {
    return { pool, set: this.#current.placement.setOf(pool, slot.key) };
  }

  #drivesOf({ pool, slot }: Located): MappedDrive[] {
    const { map, placement } = this.#current;
    return elementAt(elementAt(map.pools, pool), placement.setOf(pool, slot.key));
  }

  /** Lets a hopeless write be refused before its body is sent. */
  requireWriteQuorum(located: Located): void {
    const drives = this.#drivesOf(located);
    if (drives.filter((drive) => drive.online).length < majorityOf(drives.length)) throw noQuorum("write");
  }

  /** The pools that may hold the slot. */
  poolsOf(slot: Slot): number[] {
    return slot.bucket === SYSTEM_BUCKET ? [0] : [...this.#current.map.pools.keys()];
  }

  /** The key's home. One that has none gets a pool by free space. */
  async locate(slot: Slot): Promise<Located> {
    const pools = this.poolsOf(slot);
    if (pools.length === 1) return { pool: 0, slot };
    const owner = this.owner(slot);
    const answers = await Promise.allSettled(pools.map((pool) => owner.holding({ pool, slot })));
    const holdings = answers.map((answer) => answer.status === "fulfilled" && answer.value);
    if (holdings.includes("object")) return { pool: holdings.indexOf("object"), slot };
    for (const answer of answers) if (answer.status === "rejected") throw answer.reason;
    return { pool: holdings.includes("upload") ? holdings.indexOf("upload") : this.#drawPool(slot, pools), slot };
  }

  /** The upload's pool. One that has ended is looked for at the key's home, where its object may be. */
  async locateUpload(slot: Slot): Promise<Located> {
    const pools = this.poolsOf(slot);
    if (pools.length === 1) return { pool: 0, slot };
    const found = pools.map((pool) =>
      this.owner(slot)
        .getUpload({ pool, slot })
        .then(() => ({ pool, slot })),
    );
    return Promise.any(found).catch(({ errors }: AggregateError) => {
      for (const error of errors) if (errorCode(error) !== "NoSuchUpload") throw error;
      return this.locate(slot);
    });
  }

  #drawPool(slot: Slot, pools: number[]): number {
    const spaces = pools.map((pool) => {
      const drives = this.#drivesOf({ pool, slot }).flatMap(({ report }) => report?.space ?? []);
      const setCount = elementAt(this.#current.map.pools, pool).length;
      return {
        freeBytes: drives.reduce((sum, drive) => sum + drive.freeBytes, 0) * setCount,
        nearlyFull: drives.some(({ freeBytes, totalBytes }) => freeBytes < (1 - NEARLY_FULL) * totalBytes),
      };
    });
    const allFull = spaces.every((space) => space.nearlyFull);
    const weights = spaces.map((space) => (space.nearlyFull && !allFull ? 0 : space.freeBytes));
    let draw = Math.random() * weights.reduce((sum, weight) => sum + weight, 0);
    const drawn = weights.findIndex((weight) => {
      draw -= weight;
      return draw < 0;
    });
    return Math.max(drawn, 0);
  }
}
