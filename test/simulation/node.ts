/**
 * One run of a node, from its start to its crash: the real store, set worker, drives, supervisor, grid, locks and
 * healing, wired as `src/node` wires them but on simulated threads.
 */
import { Arena } from "../../src/codec/arena.ts";
import { sleep } from "../../src/common/clock.ts";
import { ignore } from "../../src/common/errors.ts";
import { controlCalls } from "../../src/drive/control.ts";
import { type Drive, driveCalls } from "../../src/drive/drive.ts";
import { DriveHost } from "../../src/drive/drive-host.ts";
import { linkDrive, serveDrive, switchableDrive } from "../../src/drive/drive-link.ts";
import { driveOffline } from "../../src/drive/errors.ts";
import { randomIssuer, StampSource } from "../../src/drive/stamps.ts";
import { Mesh } from "../../src/grid/mesh.ts";
import { Router } from "../../src/grid/router.ts";
import { clientOf, serve } from "../../src/grid/service.ts";
import { LockTable } from "../../src/lock/lock-table.ts";
import { LocalLocks } from "../../src/lock/locks.ts";
import { QuorumLocks } from "../../src/lock/quorum-locks.ts";
import { lockVoter, serveLocks } from "../../src/lock/voter.ts";
import { DriveDirectory } from "../../src/node/drive-directory.ts";
import { nodeReport } from "../../src/node/node-report.ts";
import { ownReads } from "../../src/node/own-reads.ts";
import { Supervisor } from "../../src/node/supervisor.ts";
import { wireHealing } from "../../src/node/wire-healing.ts";
import { ownerCalls, setTopology } from "../../src/set/protocol.ts";
import { serveSets } from "../../src/set/serve-sets.ts";
import { SetViews } from "../../src/set/set-views.ts";
import { Dispatcher } from "../../src/store/dispatcher.ts";
import { forgetDocument } from "../../src/store/document-cache.ts";
import { Store } from "../../src/store/store.ts";
import type { Cluster } from "./cluster.ts";
import type { Disk } from "./disk.ts";
import { connectThreads, SimulatedThread } from "./thread.ts";

/** What befalls single calls from a node to a drive, beyond what the wires do. An overloaded channel does as much. */
export interface CallTrouble {
  /** The chance of a call being lost, of its answer being lost, and of its being overtaken. */
  chance: number;
  /** Calls of these names are lost. */
  drops: string[];
}

export class SimulatedNode {
  readonly threads: SimulatedThread[] = [];
  readonly thread: SimulatedThread;
  readonly worker: SimulatedThread;
  readonly drives: { disk: Disk; thread: SimulatedThread; host: DriveHost }[];
  /** By drive id. */
  readonly trouble = new Map<string, CallTrouble>();
  readonly dispatcher: Dispatcher;
  readonly supervisor: Supervisor;
  readonly store: Store;
  readonly locks: LockTable;
  isServing = false;
  readonly #mesh: Mesh;
  readonly #arenaHandle;
  readonly #arena: Arena;
  readonly #requests = new Set<() => void>();

  constructor(
    private readonly cluster: Cluster,
    readonly name: string,
    readonly skew = { ms: 0 },
  ) {
    const { layout, log, network, plan } = cluster;
    this.#arenaHandle = cluster.arena.share();
    this.#arena = Arena.attach(this.#arenaHandle);
    this.thread = this.#startThread();
    this.worker = this.#startThread();
    const [arena, { clock, router: threadRouter }, peerRouter] = [this.#arena, this.thread, new Router()];
    const own = layout.flat(2).filter(({ node }) => node === name);
    this.drives = own.map(({ path }) => this.#startDrive(cluster.disks.find(({ paths }) => paths.root === path)));
    const driveThreads = this.drives.map(({ thread }) => connectThreads(this.thread, thread)[0]);
    const [worker, main] = connectThreads(this.thread, this.worker);
    this.#startWorker(main);

    const dialer = (origin: string) => network.dial(this, origin);
    const identity = { self: name, peers: cluster.names, secret: "secret", layout: "layout" };
    const mesh = new Mesh({ ...identity, router: peerRouter, arena, clock, log, dialer });
    this.#mesh = mesh;
    network.hosts.set(name, this);
    this.locks = new LockTable(clock);
    serveLocks(peerRouter, this.locks);
    serveLocks(threadRouter, this.locks, name);
    for (const peer of mesh.peers) serveLocks(threadRouter, lockVoter(peer), peer.name);

    const peer = (node: string) => mesh.peer(node);
    const directory = new DriveDirectory({ driveThreads, peer, threadRouter, peerRouter, arena, clock });
    const reads = ownReads({
      arena,
      clock,
      codec: cluster.codec,
      parity: { standardParity: plan.parity },
      setCount: 1,
      threadRouter,
      drive: (id) => this.#troubled(id, directory.forSets(id), clock),
    });
    const dispatcher = new Dispatcher([worker], { caller: reads.caller, hasTime: () => this.hasTime() });
    const drives = own.map((endpoint, at) => ({
      endpoint,
      control: clientOf(controlCalls, driveThreads[at], { timeoutMs: Infinity }),
    }));
    const settings = { layout, standardParity: plan.parity, rootDriveThresholdBytes: 1 };
    const serving = Promise.withResolvers<void>();
    let lineUp = "";
    const onChange = () => {
      const { map } = supervisor;
      if (!map) return;
      directory.update(map);
      dispatcher.update(map);
      reads.sets.update(map);
      const latest = map.pools.flat(2).reduce((text, { online, filling }) => `${text}${+online}${+filling}`, "");
      if (latest !== lineUp) worker.call(setTopology, map).catch(ignore);
      lineUp = latest;
      if (this.isServing) return;
      supervisor.beginServing();
      this.isServing = true;
      serving.resolve();
    };
    const supervisor = new Supervisor({ settings, self: name, drives, peers: mesh.peers, clock, log, onChange });
    peerRouter.onCall(nodeReport, (report, context) => supervisor.hearFrom(context.peer, report));
    mesh.onChange((changed) => {
      if (!changed.online) this.locks.releaseNode(changed.name);
      supervisor.peerChanged(changed);
    });
    const store = new Store({ dispatcher, arena, clock, peers: () => mesh.peers });
    peerRouter.onCall(forgetDocument, (document) => store.documentCache.forget(document));
    const drive = (id: string) => directory.drive(id);
    const context = { dispatcher, store, drive, clock, log, stopping: new AbortController().signal };
    wireHealing({ threadRouter, dispatcher, drives, supervisor }, context, settings, serving.promise);
    [this.dispatcher, this.supervisor, this.store] = [dispatcher, supervisor, store];
    void supervisor.start();
  }

  /** Whether the main thread does the next read itself. */
  hasTime = () => this.cluster.random.chance(0.5);

  #startThread() {
    const thread = new SimulatedThread(this.cluster.time, this.skew);
    this.threads.push(thread);
    return thread;
  }

  #startDrive(disk: Disk) {
    const thread = this.#startThread();
    const served = new Set<string>();
    const host = new DriveHost(disk.paths.root, this.#arena, thread.clock, (id) => {
      if (served.has(id)) return;
      served.add(id);
      const drive = switchableDrive(() => host.drive(id));
      serveDrive(thread.router, id, this.cluster.watch(disk, drive));
    });
    serve(thread.router, controlCalls, host);
    return { disk, thread, host };
  }

  #startWorker(main) {
    const { cluster, worker } = this;
    const { clock } = worker;
    const driveThreads = this.drives.map(({ thread }) => connectThreads(worker, thread)[0]);
    const voters = [...Map.groupBy(cluster.layout[0][0], ({ node }) => node)].map(([node, drives]) => ({
      voter: lockVoter(main, node),
      weight: drives.length,
    }));
    const links = new Map<string, Drive>();
    const sets = new SetViews({
      clock,
      arena: this.#arena,
      codec: cluster.codec,
      stamps: new StampSource(clock, randomIssuer()),
      parity: { standardParity: cluster.plan.parity },
      // Locks that no other node knows of are as good as leases that are always lost: only fencing is left.
      locks: [cluster.plan.sharesLocks ? new QuorumLocks({ node: this.name, voters, clock }) : new LocalLocks(clock)],
      owner: clientOf(ownerCalls, main),
      reach: ({ id, localThread }) =>
        links.getOrInsertComputed(`${id}/${localThread}`, () =>
          this.#troubled(id, linkDrive(driveThreads[localThread] ?? main, id), clock),
        ),
    });
    worker.router.onCall(setTopology, (topology) => sets.update(topology));
    serveSets(worker.router, sets);
  }

  #troubled(id: string, drive: Drive, clock): Drive {
    const { cluster } = this;
    const { random } = cluster;
    const call = async (name: string, request: unknown, { chance, drops }: CallTrouble) => {
      if (cluster.overtakingMs > 0) await sleep(clock, random.next() ** 4 * cluster.overtakingMs);
      if (drops.includes(name) || random.chance(chance)) throw driveOffline();
      if (random.chance(chance)) await sleep(clock, random.next() ** 3 * 3000);
      const reply = await drive[name](request);
      if (random.chance(chance)) throw driveOffline();
      return reply;
    };
    const calls = Object.keys(driveCalls).map((name) => [
      name,
      (request) =>
        this.trouble.has(id) || cluster.overtakingMs > 0
          ? call(name, request, this.trouble.get(id) ?? { chance: 0, drops: [] })
          : drive[name](request),
    ]);
    return { ...drive, ...Object.fromEntries(calls) };
  }

  acceptWire(wire) {
    this.#mesh.acceptWire(wire);
  }

  /** A client's request. If the node dies first, the client learns as little as from a 503. */
  request<Result>(action: (store: Store) => Promise<Result>) {
    return new Promise<Result>((resolve, reject) => {
      const cutOff = () => reject({ code: "ServiceUnavailable" });
      if (this.thread.isDead || !this.isServing) return cutOff();
      this.#requests.add(cutOff);
      this.thread.enter(() =>
        action(this.store)
          .then(resolve, reject)
          .then(() => this.#requests.delete(cutOff)),
      );
    });
  }

  /** Takes effect at once, even in the middle of a drive's step. `bury` must follow in a later turn. */
  die() {
    for (const thread of this.threads) thread.isDead = true;
    for (const cutOff of this.#requests) cutOff();
  }

  bury() {
    for (const { host } of this.drives) void host.close();
    this.cluster.arena.reclaim(this.#arenaHandle);
  }
}
