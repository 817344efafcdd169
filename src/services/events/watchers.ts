/**
 * `mc watch`: the events of every node as they happen. Nothing is stored for a watcher. One that reads too slowly
 * loses events, is told how many, and holds up nothing.
 */
import { type Clock, sleep } from "../../common/clock.ts";
import { ignore } from "../../common/errors.ts";
import type { Log } from "../../common/log.ts";
import { within } from "../../common/within.ts";
import { defineStream } from "../../grid/definitions.ts";
import type { Peer } from "../../grid/mesh.ts";
import type { Router } from "../../grid/router.ts";
import { StoreError } from "../../set/errors.ts";
import { Feed } from "../feed.ts";
import { Alarm } from "./alarm.ts";
import { type Occurrence, recordOf, type Scene } from "./record.ts";
import { type Interest, nameFor } from "./rules.ts";

/** That one node serves. */
export const MAX_WATCHERS = 128;
const MAX_WAITING = 4096;
const EVENTS_PER_MESSAGE = 64;
const TICK_MS = 500;
const JOIN_PATIENCE_MS = 2000;
const REJOIN_MS = 500;

export interface Watch extends Interest {
  /** Empty for all. */
  bucket: string;
}

export interface Sighted {
  bucket: string;
  /** As JSON. */
  record: string;
}

export interface Sightings {
  items: Sighted[];
  dropped: number;
}

const watchStream = defineStream<Watch, never, Sightings, void>(198, "events.watch", 2);

export interface WatchersOptions {
  peers: readonly Peer[];
  /** Serves the peers. */
  router: Router;
  /** Ends every watch. */
  draining: AbortSignal;
  clock: Clock;
  log: Log;
}

export class Watchers {
  readonly dropped: Alarm;
  /** Those whose client is connected to this node. */
  count = 0;
  /** Those of the peers' clients too. */
  readonly #feeds = new Map<Feed<Sighted>, Watch>();

  constructor(private readonly options: WatchersOptions) {
    this.dropped = new Alarm("A watcher reads too slowly, and has missed events", options);
    options.router.onStream(watchStream, async (watch, stream, { signal }) => {
      const feed = new Feed<Sighted>(MAX_WAITING);
      this.#feeds.set(feed, watch);
      try {
        await stream.send({ items: [], dropped: 0 });
        while (!signal.aborted) {
          const { items, dropped } = await feed.take(options.clock, TICK_MS, signal);
          for (let at = 0; at < items.length; at += EVENTS_PER_MESSAGE) {
            await stream.send({ items: items.slice(at, at + EVENTS_PER_MESSAGE), dropped: at === 0 ? dropped : 0 });
          }
        }
      } finally {
        this.#feeds.delete(feed);
      }
    });
  }

  get isOn(): boolean {
    return this.#feeds.size > 0;
  }

  tell(occurrence: Occurrence, scene: Scene): void {
    const { event, bucket, object } = occurrence;
    const byName = new Map<string, Sighted>();
    for (const [feed, watch] of this.#feeds) {
      const name = watch.bucket === "" || watch.bucket === bucket ? nameFor(watch, event, object.key) : undefined;
      if (name === undefined) continue;
      const sighted = byName.get(name) ?? {
        bucket,
        record: JSON.stringify(recordOf(occurrence, scene, { name, key: object.key })),
      };
      byName.set(name, sighted);
      feed.add(sighted);
    }
  }

  /** Yields nothing once every node is watched, and then at least every `TICK_MS`. Leaving the loop ends the watch. */
  async *watch(watch: Watch): AsyncGenerator<Sightings> {
    const { peers, draining, clock } = this.options;
    if (this.count >= MAX_WATCHERS) throw new StoreError("SlowDown", `This node has ${MAX_WATCHERS} watchers already.`);
    const feed = new Feed<Sighted>(MAX_WAITING);
    const ended = new AbortController();
    let droppedByPeers = 0;
    const relay = ({ items, dropped }: Sightings): void => {
      for (const item of items) feed.add(item);
      droppedByPeers += dropped;
    };
    this.count++;
    this.#feeds.set(feed, watch);
    try {
      const joined = peers.map((peer) => this.#follow(peer, watch, relay, ended.signal));
      await within(Promise.all(joined), JOIN_PATIENCE_MS, clock);
      yield { items: [], dropped: 0 };
      while (!draining.aborted) {
        const taken = await feed.take(clock, TICK_MS, draining);
        const dropped = taken.dropped + droppedByPeers;
        droppedByPeers = 0;
        if (dropped > 0) this.dropped.raise({ bucket: watch.bucket }, dropped);
        yield { items: taken.items, dropped };
      }
    } finally {
      ended.abort();
      this.#feeds.delete(feed);
      this.count--;
    }
  }

  /** Resolves when the peer has begun to watch, or is found to be away. It is then followed from when it is back. */
  #follow(peer: Peer, watch: Watch, relay: (sightings: Sightings) => void, signal: AbortSignal): Promise<void> {
    const { promise: tried, resolve: markTried } = Promise.withResolvers<void>();
    const listen = async (): Promise<void> => {
      for await (const sightings of peer.open(watchStream, watch, { signal, timeoutMs: Number.POSITIVE_INFINITY })) {
        markTried();
        relay(sightings);
      }
    };
    const insist = async (): Promise<void> => {
      while (!signal.aborted) {
        await listen().catch(ignore);
        markTried();
        await sleep(this.options.clock, REJOIN_MS, signal);
      }
    };
    void insist();
    return tried;
  }
}
