/** Nodes, their disks and the network between them. Everything that looks random comes from one seed. */
import { Database } from "bun:sqlite";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { Codec } from "../../src/codec/codec.ts";
import { PAGE_BYTES } from "../../src/codec/layout.ts";
import { ignore } from "../../src/common/errors.ts";
import { MIGRATIONS } from "../../src/drive/database.ts";
import type { Drive } from "../../src/drive/drive.ts";
import { PLACEMENT, writeFormat } from "../../src/drive/format.ts";
import { unpackRecord } from "../../src/drive/record.ts";
import { Disk, FAILED_SYNC, realFs, watchDisks } from "./disk.ts";
import { Network } from "./network.ts";
import { SimulatedNode } from "./node.ts";
import { type Random, seededRandom, VirtualTime } from "./virtual-time.ts";

export interface ClusterPlan {
  data: number;
  parity: number;
  nodes: number;
  pools: number;
  sharesLocks: boolean;
}

export const BUCKET_NAME = "bucket";

const arena = Arena.create(256 * SLOT_BYTES);
const codec = new Codec(arena);
const writeBuffers: ArrayBuffer[] = [];
const EMPTY_INDEX = emptyIndex();

/** Small pages, because writing them is most of what a run costs. */
function emptyIndex() {
  using database = new Database(":memory:");
  database.run("PRAGMA page_size = 1024; PRAGMA auto_vacuum = INCREMENTAL");
  for (const migration of MIGRATIONS) database.run(migration);
  database.run(`PRAGMA user_version = ${MIGRATIONS.length}`);
  return database.serialize();
}

function replaceGlobals(stack: DisposableStack, random: Random) {
  const replace = (object, name: string, value) => {
    const original = object[name];
    object[name] = value;
    stack.defer(() => Object.assign(object, { [name]: original }));
  };
  const fill = (bytes: Uint8Array) => bytes.set(bytes.map(() => random.below(256))) ?? bytes;
  replace(Math, "random", random.next);
  replace(crypto, "getRandomValues", fill);
  // These two only save time: fresh write buffers for each drive that opens set off full collections.
  let taken = 0;
  class ReusedMemory {
    readonly buffer: ArrayBuffer;
    constructor({ initial }) {
      this.buffer = writeBuffers[taken] ??= new ArrayBuffer(initial * PAGE_BYTES);
      taken++;
    }
  }
  replace(WebAssembly, "Memory", ReusedMemory);
  replace(Error, "stackTraceLimit", 2);
}

export class Cluster implements Disposable {
  readonly arena = arena;
  readonly codec = codec;
  readonly time = new VirtualTime();
  readonly random: Random;
  readonly network: Network;
  readonly names: string[];
  readonly layout;
  readonly disks: Disk[];
  /** The latest run of each, which may be dead. */
  readonly nodes: SimulatedNode[];
  /** By the id of a write's data, the disks that ever had their shard of it; also for each try by itself. */
  readonly holders = new Map<string, Set<Disk>>();
  /** For each try, the disks that failed to sync it, and so may have it or not. */
  readonly mayHold = new Map<string, Set<Disk>>();
  /** What the nodes logged as errors. */
  readonly complaints: string[] = [];
  readonly log = {
    info: ignore,
    warn: ignore,
    error: (message: string, fields) => void this.complaints.push(`${message} ${JSON.stringify(fields)}`),
  };
  /** Every call to a drive is held back by up to this, so that calls arrive in any order. */
  overtakingMs = 0;
  onRequest: (node: SimulatedNode) => void = ignore;
  readonly #stack = new DisposableStack();
  readonly #unburied = new Set<SimulatedNode>();

  constructor(
    readonly plan: ClusterPlan,
    seed: number,
  ) {
    const setSize = plan.data + plan.parity;
    const root = realFs.mkdtempSync(join(realFs.existsSync("/dev/shm") ? "/dev/shm" : tmpdir(), "bunker-simulation-"));
    this.#stack.defer(() => realFs.rmSync(root, { recursive: true, force: true }));
    this.random = seededRandom(seed);
    this.network = new Network(this.time, this.random);
    this.names = Array.from({ length: plan.nodes }, (_, number) => `http://node${number}:9000`);
    this.disks = Array.from({ length: plan.pools * setSize }, (_, number) => new Disk(`${root}/${number}`));
    replaceGlobals(this.#stack, this.random);
    this.#stack.use(watchDisks(root, this.disks));
    this.layout = Array.from({ length: plan.pools }, (_, pool) => {
      const disks = this.disks.slice(pool * setSize, (pool + 1) * setSize);
      this.#format(pool, disks);
      return [disks.map(({ paths }, at) => ({ node: this.names[at % plan.nodes], path: paths.root }))];
    });
    this.nodes = this.names.map((name) => this.#start(name));
  }

  idOf(disk: Disk) {
    return `drive${this.disks.indexOf(disk)}`;
  }

  poolOf(disk: Disk) {
    return Math.floor(this.disks.indexOf(disk) / (this.plan.data + this.plan.parity));
  }

  #format(pool: number, disks: Disk[]) {
    const deployment = "00000000-0000-0000-0000-000000000000";
    const sets = [disks.map((disk) => this.idOf(disk))];
    const format = { deployment, placement: PLACEMENT, pool, poolCount: this.plan.pools, sets } as const;
    for (const disk of disks) {
      const { paths } = disk;
      realFs.mkdirSync(paths.staging, { recursive: true });
      realFs.mkdirSync(paths.shards);
      realFs.writeFileSync(paths.index, EMPTY_INDEX);
      realFs.writeFileSync(paths.ballast, "");
      writeFormat(paths.format, { ...format, generations: {}, mounted: [], this: this.idOf(disk) });
    }
  }

  #start(name: string, skew?: { ms: number }) {
    const node = new SimulatedNode(this, name, skew);
    this.#unburied.add(node);
    return node;
  }

  watch(disk: Disk, drive: Drive): Drive {
    const accept = async (request) => {
      const { data, born } = unpackRecord(request.record);
      const accepted = await drive.accept(request).catch((error) => {
        if (data && error.message === FAILED_SYNC) this.mayHold.getOrInsert(`${data.id} ${born}`, new Set()).add(disk);
        throw error;
      });
      if (!accepted.whole || !data) return accepted;
      for (const name of [data.id, `${data.id} ${born}`]) this.holders.getOrInsert(name, new Set()).add(disk);
      return accepted;
    };
    return { ...drive, accept };
  }

  /** Ends a node at this very instant, and starts it again later. `meanwhile` finds its disks at rest. */
  crash(node: SimulatedNode, { cutsPower, downMs, meanwhile = ignore }) {
    if (node.thread.isDead) return;
    node.die();
    for (const { disk } of node.drives) disk.freeze();
    if (!cutsPower) this.network.hangUp(node);
    this.time.after(0, () => {
      node.bury();
      this.#unburied.delete(node);
    });
    this.time.after(downMs, () => {
      for (const { disk } of node.drives) {
        disk.thaw();
        if (cutsPower) disk.cutPower(this.random);
      }
      meanwhile();
      this.nodes[this.names.indexOf(node.name)] = this.#start(node.name, node.skew);
    });
  }

  /** Once the nodes have found each other. The store would draw an id that no seed decides. */
  async createBucket(versioning: string | undefined) {
    while (!this.isWhole) await this.time.sleep(10);
    const bucket = {
      name: BUCKET_NAME,
      id: 1 + this.random.below(1000),
      createdAt: 0,
      epoch: 0,
      settings: { versioning },
    };
    await this.nodes[0].store.documents.write(`buckets/${BUCKET_NAME}`, bucket);
  }

  isServing(disk: Disk) {
    const { host } = this.nodes.flatMap(({ drives }) => drives).find((drive) => drive.disk === disk);
    try {
      return host.drive(this.idOf(disk)).failure === undefined;
    } catch {
      return false;
    }
  }

  /** Every node sees every drive online and filled. */
  get isWhole() {
    return this.nodes.every(
      ({ thread, isServing, supervisor }) =>
        !thread.isDead && isServing && supervisor.map.pools.flat(2).every(({ online, filling }) => online && !filling),
    );
  }

  /** Lets a long time pass at no cost, with everything standing still. */
  async skip(durationMs: number) {
    for (const { threads } of this.nodes) for (const thread of threads) thread.pause(durationMs);
    await this.time.sleep(durationMs);
  }

  [Symbol.dispose]() {
    for (const node of this.#unburied) {
      node.die();
      node.bury();
    }
    this.#stack.dispose();
  }
}
