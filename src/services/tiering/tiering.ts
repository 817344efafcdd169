/** A node's tiering, put together. */
import type { Arena } from "../../codec/arena.ts";
import type { Manifest } from "../../drive/manifest.ts";
import type { Transition } from "../../drive/record.ts";
import type { Slot } from "../../drive/slot.ts";
import type { TierKeeper } from "../../store/tiered-content.ts";
import type { ServiceContext } from "../context.ts";
import type { Announcer } from "../events/events.ts";
import type { LifecycleHost } from "../lifecycle/protocol.ts";
import { LIFECYCLE } from "../lifecycle/rules.ts";
import { tiersOf } from "../lifecycle/transitions.ts";
import type { TieringContext } from "./context.ts";
import { transitionHost } from "./host.ts";
import { Ledger } from "./ledger.ts";
import type { RequestCounts } from "./link.ts";
import { Mover } from "./mover.ts";
import { Outages } from "./outages.ts";
import { readTiered } from "./reader.ts";
import { Reaper } from "./reaper.ts";
import { Restorer } from "./restorer.ts";
import { Tiers, type TiersOptions, tierInUse } from "./tiers.ts";
import { timingOf } from "./timing.ts";

export interface TieringOptions extends ServiceContext, TiersOptions {
  /** Aborts before `stopping` does. Background work ends then, and reads go on. */
  draining: AbortSignal;
  arena: Pick<Arena, "slotCount">;
  events?: Announcer;
  dayMs?: number;
}

/** Of this node, since it started. */
export interface TieringStats {
  requests: [tier: string, RequestCounts][];
  activeMoves: number;
  pendingRemovals: number;
  removed: number;
  pendingRestores: number;
}

export class Tiering implements TierKeeper {
  readonly tiers: Tiers;
  readonly restorer: Restorer;
  readonly host: LifecycleHost;
  readonly #context: TieringContext;
  readonly #reaper: Reaper;
  readonly #mover: Mover;

  constructor(options: TieringOptions) {
    const { store, clock, log, draining, dayMs } = options;
    const timing = timingOf(dayMs);
    this.tiers = new Tiers(options);
    const shared = { ledger: new Ledger(store.documents), outages: new Outages(clock, log, timing.pauseMs) };
    this.#context = { ...options, ...shared, tiers: this.tiers, timing, stopping: draining };
    this.#reaper = new Reaper(this.#context);
    this.#mover = new Mover(this.#context, this.#reaper);
    this.restorer = new Restorer(this.#context);
    this.host = transitionHost(this.#context, this.#mover, options.arena.slotCount);
  }

  start(): void {
    this.#reaper.start();
    this.restorer.start();
  }

  get stats(): TieringStats {
    return {
      requests: [...this.tiers.requests],
      activeMoves: this.#mover.active,
      pendingRemovals: this.#reaper.queue.length,
      removed: this.#reaper.removed,
      pendingRestores: this.restorer.queue.length,
    };
  }

  read(transition: Transition, manifest: Manifest, offset: number, length: number): AsyncIterable<Uint8Array> {
    return readTiered(this.#context, transition, manifest, { offset, length });
  }

  noteRelease(slot: Slot, transition: Transition): void {
    this.#reaper.noteRelease(slot, transition);
    if (transition.restore) this.restorer.hasten(transition.id);
  }

  noteDeletedBucket(bucketId: number): void {
    this.#reaper.noteDeletedBucket(bucketId);
  }

  /** With `abandonsRemains`, objects that no version needs may stay behind in a tier that is out of reach. */
  removeTier(name: string, abandonsRemains: boolean): Promise<void> {
    const { store, ledger } = this.#context;
    return this.tiers.remove(name, async () => {
      const buckets = await store.buckets.list();
      const ruled = buckets.find(({ settings }) => tiersOf(LIFECYCLE.of(settings)?.rules ?? []).has(name));
      if (ruled) throw tierInUse(`A lifecycle rule of the bucket ${ruled.name} names the tier ${name}.`);
      if (abandonsRemains) await this.#reaper.writeOff(name);
      if (await ledger.isEmpty(name)) return;
      throw tierInUse(`The tier ${name} holds versions, or objects that are yet to be removed from it.`);
    });
  }
}
