/**
 * Replication on one node. Promises:
 * - What a target is owed is stored with the write that makes it so. Reminders only make it prompt, and a sweep follows
 *   whatever may have lost one.
 * - A replica is never sent on, so two buckets may feed each other.
 * - With no target and no site, it costs a write one look at its bucket.
 */
import { BunkerError, ignore } from "../../common/errors.ts";
import { within } from "../../common/within.ts";
import type { Peer } from "../../grid/mesh.ts";
import type { Router } from "../../grid/router.ts";
import { clientOf, type Service, serve } from "../../grid/service.ts";
import type { ObjectInfo } from "../../set/objects.ts";
import type { BucketInfo, ObjectStore } from "../../store/object-store.ts";
import { stewardDrive } from "../context.ts";
import { Coordinator, type CoordinatorParts } from "./coordinator.ts";
import { Journal } from "./journal.ts";
import { type LinkParts, Links } from "./links.ts";
import { isAwaited, type Status, type Stored, statusOf } from "./needs.ts";
import type { PeerSites } from "./peer-site.ts";
import { type Hint, type Item, type Job, type Outcome, replicationCalls } from "./protocol.ts";
import { type Amount, addTo, type NodeReport, nothing } from "./report.ts";
import { type Route, Routes } from "./routes.ts";
import { Sender, type SenderParts } from "./sender.ts";
import { Tracker } from "./tracking.ts";

const CALL_PATIENCE_MS = 3000;
/** How long a write to a synchronous target waits for its first try. */
const SYNC_PATIENCE_MS = 30_000;
/** Failures come in bursts, and one sweep serves a whole burst. */
const DOUBT_DELAY_MS = 5000;
const MAX_COUNTED_BUCKETS = 10_000;

export interface ReplicationParts
  extends Omit<SenderParts, "routes" | "links" | "journal">,
    LinkParts,
    Pick<CoordinatorParts, "scannerSpeed"> {
  peers: readonly Peer[];
  router: Router;
}

export class Replication {
  readonly links: Links;
  readonly #routes = new Routes();
  readonly #journal: Journal;
  readonly #tracker: Tracker;
  readonly #here: Service<typeof replicationCalls>;
  readonly #received = new Map<string, Amount>();
  readonly #startedAt: number;
  #coordinator: Coordinator | undefined;
  #leader: Peer | undefined;
  readonly #hints: Hint[] = [];
  #isInDoubt = false;
  #isStopped = false;
  #turn = 0;

  constructor(private readonly parts: ReplicationParts) {
    this.links = new Links(parts);
    this.#journal = new Journal(parts);
    this.#startedAt = parts.clock.monotonic();
    const sender = new Sender({ ...parts, routes: this.#routes, links: this.links, journal: this.#journal });
    this.#tracker = new Tracker(parts, this.#routes, this.#journal, {
      remind: (bucket, route, item) => this.#remind(bucket, route, item),
      doubt: () => this.#doubt(),
      received: (bucket, bytes) => this.#count(bucket, bytes),
    });
    this.#here = {
      hint: async (hints) => {
        for (const hint of hints) this.#lead().laneFor(hint).add(hint.item);
      },
      sendNow: async (hint) => this.#lead().laneFor(hint).sendNow(hint.item),
      review: async ({ isInDoubt }) => this.#lead().review(isInDoubt),
      run: (job) => sender.run(job),
      report: async () => this.ownReport(),
    };
    serve(parts.router, replicationCalls, this.#here);
  }

  track(store: ObjectStore): ObjectStore {
    return this.#tracker.track(store);
  }

  useSites(sites: PeerSites): void {
    this.#routes.useSites(sites);
  }

  /** Call it when rules, targets or sites have changed, or the cause of failures may have gone. */
  wake(): void {
    this.#toLeader.review({ isInDoubt: false }).catch(() => this.#doubt());
  }

  async statusOf(bucket: BucketInfo, object: ObjectInfo): Promise<Status | undefined> {
    return statusOf(await this.#routes.of(bucket), object);
  }

  async isAwaited(bucket: BucketInfo, load: () => Promise<Stored | undefined>): Promise<boolean> {
    const routes = await this.#routes.of(bucket);
    const version = routes.length > 0 ? await load() : undefined;
    return version !== undefined && isAwaited(routes, version);
  }

  ownReport(): NodeReport {
    return {
      routes: this.#coordinator?.report() ?? [],
      received: [...this.#received].map(([bucket, amount]) => ({ bucket, ...amount })),
      uptimeMs: this.parts.clock.monotonic() - this.#startedAt,
    };
  }

  /** Of all the nodes that answer. A bucket may be in `received` once for each. */
  async report(): Promise<NodeReport> {
    const asked = this.parts.peers.map((peer) =>
      peer.call(replicationCalls.report, undefined, { timeoutMs: CALL_PATIENCE_MS }).catch(ignore),
    );
    const all = [this.ownReport(), ...(await Promise.all(asked)).flatMap((report) => report ?? [])];
    return {
      routes: all.flatMap(({ routes }) => routes),
      received: all.flatMap(({ received }) => received),
      uptimeMs: (all.find(({ routes }) => routes.length > 0) ?? all[0])?.uptimeMs ?? 0,
    };
  }

  /** Call it when the node begins to serve, and whenever drives come or go. The first set's steward coordinates. */
  followSteward(): void {
    const { dispatcher, peers } = this.parts;
    const [first] = dispatcher.sets;
    const steward = first && stewardDrive(first);
    this.#leader = peers.find(({ name }) => name === steward?.endpoint.node);
    if (steward?.localThread === undefined || this.#isStopped) {
      this.#coordinator?.close();
      this.#coordinator = undefined;
    } else {
      const senders = (): number => 1 + this.#onlinePeers.length;
      this.#coordinator ??= new Coordinator({
        ...this.parts,
        routes: this.#routes,
        journal: this.#journal,
        senders,
        run: (job) => this.#delegate(job),
      });
    }
  }

  /** A node that went away may have had reminders on their way. */
  notePeerChange(): void {
    if (this.#coordinator) this.#doubt();
  }

  stop(): void {
    this.#isStopped = true;
    this.#coordinator?.close();
    this.#coordinator = undefined;
    this.links.close();
  }

  get #onlinePeers(): Peer[] {
    return this.parts.peers.filter(({ online }) => online);
  }

  #lead(): Coordinator {
    if (!this.#coordinator) throw new BunkerError("ServiceUnavailable", "This node does not coordinate replication.");
    return this.#coordinator;
  }

  get #toLeader(): Service<typeof replicationCalls> {
    return this.#leader ? clientOf(replicationCalls, this.#leader) : this.#here;
  }

  /** A peer that fails the job may still be at work on it, which at worst makes a plain copy twice. */
  #delegate(job: Job): Promise<Outcome> {
    const peers = this.#onlinePeers;
    this.#turn = (this.#turn + 1) % (peers.length + 1);
    const peer = peers[this.#turn];
    return peer ? peer.call(replicationCalls.run, job, { timeoutMs: Number.POSITIVE_INFINITY }) : this.#here.run(job);
  }

  #remind(bucket: string, route: Route, item: Item): Promise<void> | undefined {
    const { clock } = this.parts;
    const hint = { bucket, route: route.id, item };
    if (route.isSynchronous)
      return within(
        this.#toLeader.sendNow(hint).catch(() => this.#doubt()),
        SYNC_PATIENCE_MS,
        clock,
      );
    if (this.#hints.push(hint) === 1) {
      clock.nextTurn(() => this.#toLeader.hint(this.#hints.splice(0)).catch(() => this.#doubt()));
    }
    return undefined;
  }

  #doubt(): void {
    if (this.#isInDoubt || this.#isStopped) return;
    this.#isInDoubt = true;
    this.parts.clock.after(DOUBT_DELAY_MS, () => {
      this.#isInDoubt = false;
      this.#toLeader.review({ isInDoubt: true }).catch(() => this.#doubt());
    });
  }

  #count(bucket: string, bytes: number): void {
    if (!this.#received.has(bucket) && this.#received.size >= MAX_COUNTED_BUCKETS) this.#received.clear();
    const amount = this.#received.get(bucket) ?? nothing();
    this.#received.set(bucket, amount);
    addTo(amount, bytes);
  }
}
