/** Everything below the object layer, wired together: drive threads, set workers, the grid and the supervisor. */
import type { Arena } from "../codec/arena.ts";
import { Codec } from "../codec/codec.ts";
import { type Clock, sleep } from "../common/clock.ts";
import { ignore } from "../common/errors.ts";
import type { Log } from "../common/log.ts";
import { controlCalls } from "../drive/control.ts";
import { Mesh } from "../grid/mesh.ts";
import { Router } from "../grid/router.ts";
import { clientOf } from "../grid/service.ts";
import { loadTrustedCertificates } from "../http/certificates.ts";
import { LockTable } from "../lock/lock-table.ts";
import { lockVoter, serveLocks } from "../lock/voter.ts";
import type { ParitySettings } from "../set/geometry.ts";
import { setTopology } from "../set/protocol.ts";
import type { SetViews } from "../set/set-views.ts";
import type { Topology } from "../set/topology.ts";
import type { ClusterMap } from "../store/cluster-map.ts";
import { Dispatcher } from "../store/dispatcher.ts";
import { endpointName } from "../store/layout.ts";
import { inTurns } from "../store/turns.ts";
import { DriveDirectory } from "./drive-directory.ts";
import { nodeReport } from "./node-report.ts";
import { ownReads, watchSpareTime } from "./own-reads.ts";
import type { Settings } from "./settings.ts";
import { type OwnDrive, Supervisor } from "./supervisor.ts";
import { amendSetup, Thread } from "./thread.ts";
import type { SetsSetup } from "./thread-sets.ts";

const CLOSE_DRIVES_MS = 5000;

export interface StorageNodeOptions {
  settings: Settings;
  /** This node's name in the layout; undefined when drives are plain paths. */
  self: string | undefined;
  arena: Arena;
  clock: Clock;
  log: Log;
}

export class StorageNode {
  /** These two serve the node's own threads, and the other nodes. */
  readonly threadRouter = new Router();
  readonly peerRouter = new Router();
  readonly mesh: Mesh | undefined;
  readonly dispatcher: Dispatcher;
  readonly directory: DriveDirectory;
  readonly supervisor: Supervisor;
  readonly drives: OwnDrive[];
  /** This node's votes on locks. A single node has none: each of its workers locks its own keys. */
  locks: LockTable | undefined;
  readonly #parity: ParitySettings;
  readonly #driveThreads: Thread[];
  readonly #setThreads: Thread[] = [];
  readonly #ownSets: SetViews;
  readonly #listeners = new Set<() => void>();
  #topology: Topology | undefined;

  constructor(private readonly options: StorageNodeOptions) {
    const { settings, self, arena, clock, log } = options;
    this.#parity = { standardParity: settings.standardParity, reducedParity: settings.reducedParity };
    const own = settings.layout.flat(2).filter(({ node }) => node === self);
    this.#driveThreads = own.map(({ path }, number) => this.#startDriveThread(path, number));
    this.drives = this.#driveThreads.flatMap((thread, number) => {
      const endpoint = own[number];
      return endpoint
        ? [{ endpoint, control: clientOf(controlCalls, thread, { timeoutMs: Number.POSITIVE_INFINITY }) }]
        : [];
    });
    const entry = new URL("./set-thread.ts", import.meta.url);
    const reads = ownReads({
      arena,
      clock,
      codec: new Codec(arena),
      parity: this.#parity,
      setCount: settings.layout[0]?.length ?? 0,
      threadRouter: this.threadRouter,
      drive: (id) => this.directory.forSets(id),
    });
    this.#ownSets = reads.sets;
    const buffersEach = arena.slotCount / settings.setWorkers;
    this.dispatcher = new Dispatcher(
      Array.from({ length: settings.setWorkers }, (_, number) =>
        inTurns(this.startThreadWithSets(`set-${number}`, entry, {}), buffersEach),
      ),
      { caller: inTurns(reads.caller, buffersEach), hasTime: watchSpareTime(clock) },
    );
    const mesh = self === undefined ? undefined : this.#joinMesh(self);
    this.mesh = mesh;
    const { threadRouter, peerRouter, drives } = this;
    const peer = (node: string): ReturnType<Mesh["peer"]> => {
      if (!mesh) throw new Error("A single node has no peers.");
      return mesh.peer(node);
    };
    this.directory = new DriveDirectory({
      driveThreads: this.#driveThreads,
      peer,
      threadRouter,
      peerRouter,
      arena,
      clock,
    });
    const onChange = (): void => this.#publish();
    this.supervisor = new Supervisor({ settings, self, drives, peers: mesh?.peers ?? [], clock, log, onChange });
    peerRouter.onCall(nodeReport, (report, context) => this.supervisor.hearFrom(context.peer, report));
    mesh?.onChange((changed) => this.supervisor.peerChanged(changed));
  }

  get threads(): Thread[] {
    return [...this.#setThreads, ...this.#driveThreads];
  }

  /** For the objects that are written from now on. */
  setParity(parity: ParitySettings): void {
    Object.assign(this.#parity, parity);
    for (const thread of this.#setThreads) thread.call(amendSetup, { part: "parity", changes: parity }).catch(ignore);
  }

  /** Called whenever there is news of a drive. The returned function ends that. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #startDriveThread(path: string, number: number): Thread {
    const thread: Thread = new Thread({
      ...this.options,
      name: `drive-${number}`,
      entry: new URL("./drive-thread.ts", import.meta.url),
      setup: { path },
      router: this.threadRouter,
      onRestart: (): void => {
        for (const other of this.#setThreads) other.attachTo(thread, number);
      },
    });
    return thread;
  }

  /** A thread whose entry point calls `enterThreadWithSets`. */
  startThreadWithSets(name: string, entry: URL, extraSetup: object): Thread {
    const { settings, self } = this.options;
    const lockNodes = (settings.layout[0] ?? []).map((set) => set.map(({ node }) => node));
    const setup: SetsSetup = { ...extraSetup, parity: this.#parity, self, lockNodes };
    const connect = (): void => {
      for (const [number, driveThread] of this.#driveThreads.entries()) thread.attachTo(driveThread, number);
      if (this.#topology) thread.call(setTopology, this.#topology).catch(ignore);
    };
    const thread = new Thread({ ...this.options, name, entry, setup, router: this.threadRouter, onRestart: connect });
    connect();
    this.#setThreads.push(thread);
    return thread;
  }

  #joinMesh(self: string): Mesh {
    const { settings, arena, clock, log } = this.options;
    const { layout, credentials, certsDir } = settings;
    const mesh = new Mesh({
      self,
      peers: layout.flat(2).flatMap(({ node }) => node ?? []),
      secret: JSON.stringify([credentials?.accessKey, credentials?.secretKey]),
      layout: JSON.stringify({ pools: layout.map((sets) => sets.map((set) => set.map(endpointName))) }),
      router: this.peerRouter,
      trustedCertificates: () => loadTrustedCertificates(certsDir),
      arena,
      clock,
      log,
    });
    const locks = new LockTable(clock);
    this.locks = locks;
    serveLocks(this.peerRouter, locks);
    serveLocks(this.threadRouter, locks, self);
    for (const peer of mesh.peers) serveLocks(this.threadRouter, lockVoter(peer), peer.name);
    mesh.onChange((peer) => peer.online || locks.releaseNode(peer.name));
    return mesh;
  }

  #publish(): void {
    const { map } = this.supervisor;
    if (map) {
      this.directory.update(map);
      const topology = topologyOf(map);
      if (!Bun.deepEquals(topology, this.#topology)) {
        this.#topology = topology;
        this.#ownSets.update(topology);
        for (const thread of this.#setThreads) thread.call(setTopology, topology).catch(ignore);
      }
    }
    for (const listener of this.#listeners) listener();
  }

  async stop(): Promise<void> {
    this.supervisor.stop();
    const closed = new AbortController();
    void Promise.allSettled(this.drives.map(({ control }) => control.close())).then(() => closed.abort());
    await sleep(this.options.clock, CLOSE_DRIVES_MS, closed.signal);
    this.mesh?.close();
    await Promise.all(this.threads.map((thread) => thread.stop()));
  }
}

function topologyOf({ deployment, pools }: ClusterMap): Topology {
  const brief = pools.map((sets) =>
    sets.map((set) => set.map(({ id, online, filling, localThread }) => ({ id, online, filling, localThread }))),
  );
  return { deployment, pools: brief };
}
