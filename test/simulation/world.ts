/** The real set and drive code, with one set to a pool, on virtual time and a network that misbehaves on demand. */
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Arena, SLOT_BYTES } from "../../src/codec/arena.ts";
import { Codec } from "../../src/codec/codec.ts";
import { ignore } from "../../src/common/errors.ts";
import { measureSpace } from "../../src/drive/capacity.ts";
import { IndexDatabase } from "../../src/drive/database.ts";
import { type Drive, driveCalls } from "../../src/drive/drive.ts";
import { driveOffline } from "../../src/drive/errors.ts";
import { LocalDrive } from "../../src/drive/local-drive.ts";
import { drivePaths } from "../../src/drive/paths.ts";
import { objectSlot, type Slot, Space } from "../../src/drive/slot.ts";
import { StampSource } from "../../src/drive/stamps.ts";
import { LocalLocks } from "../../src/lock/locks.ts";
import { BLOCK_BYTES, INLINE_BYTES } from "../../src/set/erasure-set.ts";
import type { WriteConditions } from "../../src/set/objects.ts";
import { setService } from "../../src/set/serve-sets.ts";
import { SetViews } from "../../src/set/set-views.ts";
import { download, stage } from "../../src/set/transfer.ts";
import { seededRandom, VirtualTime } from "./virtual-time.ts";

export const BUCKET = 7;
export const ATTRIBUTES = { storageClass: "STANDARD", headers: {} } as const;

const arena = Arena.create(256 * SLOT_BYTES);
const codec = new Codec(arena);

function scratchFolder() {
  // Syncs cost nothing in memory, and these tests cut no power.
  return mkdtempSync(join(existsSync("/dev/shm") ? "/dev/shm" : tmpdir(), "bunker-"));
}

export const md5 = (bytes: Uint8Array) => new Bun.CryptoHasher("md5").update(bytes).digest("hex");

/** The way from one node to one drive. */
export interface Link {
  /** Calls fail at once. */
  cut: boolean;
  /** Added to every call. */
  delayMs: number;
  /** The chance of each call being lost on the way there, of its answer being lost, and of a long delay. */
  trouble: number;
  /** Calls of these names are lost. */
  drops: string[];
}

export class SimulatedDrive {
  readonly paths;
  local: LocalDrive;
  freeBytes: number | undefined;

  constructor(
    private readonly world: World,
    readonly index: number,
  ) {
    this.paths = drivePaths(join(world.root, String(index)));
    mkdirSync(this.paths.system, { recursive: true });
    new IndexDatabase(this.paths, { newDeployment: true }).closeCleanly();
    this.local = this.#open();
  }

  #open() {
    const measure = (path: string) => {
      const space = measureSpace(path);
      return { ...space, freeBytes: this.freeBytes ?? 2 ** 40 };
    };
    const clock = this.world.time.clock();
    return new LocalDrive({
      paths: this.paths,
      driveIndex: this.index % this.world.setSize,
      arena,
      clock,
      measureSpace: measure,
    });
  }

  /** Forgets everything that was only in memory. */
  restart(whileClosed: () => void = ignore) {
    this.local.close();
    whileClosed();
    this.local = this.#open();
  }

  wipe() {
    this.restart(() => {
      rmSync(this.paths.root, { recursive: true });
      mkdirSync(this.paths.system, { recursive: true });
    });
    for (const node of this.world.nodes) node.refresh();
  }

  shardFiles() {
    return [this.paths.shards, this.paths.staging]
      .filter(existsSync)
      .flatMap((folder) => readdirSync(folder, { recursive: true, withFileTypes: true }))
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name));
  }

  async rows(space: Space = Space.objects) {
    return (await this.local.scan({ bucket: BUCKET, space, from: { key: "", version: "" }, limit: 100_000 })).rows;
  }
}

/** Its locks are its own, as if every node had lost its lease all the time. Only fencing keeps the nodes apart. */
export class SimulatedNode {
  readonly skew = { ms: 0 };
  readonly links: Link[];
  readonly damageReports: Slot[] = [];
  readonly sets: SetViews;
  readonly service;

  constructor(
    private readonly world: World,
    number: number,
  ) {
    const clock = world.time.clock(this.skew);
    this.links = world.drives.map(() => ({ cut: false, delayMs: 0, trouble: 0, drops: [] }));
    this.sets = new SetViews({
      clock,
      arena,
      codec,
      stamps: new StampSource(clock, String(number).padStart(10, "0")),
      parity: { standardParity: world.parity },
      locks: [new LocalLocks(clock)],
      owner: {
        settle: (located) => this.service.settle(located),
        latest: (located) => this.service.latest(located),
        reportDamage: async ({ slot }) => void this.damageReports.push(slot),
        reportRelease: async () => {},
      },
      reach: ({ id }) => this.#reach(Number(id)),
    });
    this.service = setService(this.sets);
    this.refresh();
  }

  get set() {
    return this.sets.at({ pool: 0, set: 0 });
  }

  /** Hears which drives are online and which are filling. */
  refresh() {
    this.sets.update(this.topology);
  }

  get topology() {
    const { setSize } = this.world;
    const states = this.world.drives.map(({ index, local }) => ({
      id: String(index),
      online: !this.links[index].cut,
      filling: local.filling,
    }));
    const pools = Map.groupBy(states, ({ id }) => Math.floor(Number(id) / setSize)).values();
    return { deployment: "00000000-0000-0000-0000-000000000000", pools: [...pools].map((set) => [set]) };
  }

  #reach(index: number): Drive {
    const { time, random, drives } = this.world;
    const link = this.links[index];
    const hop = () => time.sleep(random.next() + (random.chance(link.trouble) ? random.below(3000) : 0));
    const send = async <Reply>(name: string, call: () => Promise<Reply>) => {
      if (link.cut || link.drops.includes(name) || random.chance(link.trouble)) throw driveOffline();
      await hop();
      if (link.delayMs > 0) await time.sleep(link.delayMs);
      const reply = await call();
      await hop();
      if (random.chance(link.trouble)) throw driveOffline();
      return reply;
    };
    const calls = Object.keys(driveCalls).map((name) => [
      name,
      (request) => send(name, () => drives[index].local[name](request)),
    ]);
    return {
      ...Object.fromEntries(calls),
      pin: (ids) => drives[index].local.pin(ids),
      writeShard(opening) {
        const sink = drives[index].local.writeShard(opening);
        let previous = Promise.resolve();
        const inOrder = (step: () => Promise<void>) => {
          previous = previous.then(() => send("writeShard", step));
          return previous;
        };
        return {
          write: (block) => inOrder(() => sink.write(block)),
          finish: () => inOrder(sink.finish),
          abort: () => void previous.catch(ignore).then(sink.abort),
        };
      },
    };
  }

  stage(slot: Slot, bytes: Uint8Array) {
    async function* blocks() {
      for (let start = 0; start < bytes.length; start += BLOCK_BYTES) {
        const block = bytes.subarray(start, start + BLOCK_BYTES);
        const buffer = arena.tryAcquire();
        arena.view(buffer).set(block);
        try {
          yield { buffer, length: block.length };
        } finally {
          arena.release(buffer);
        }
      }
    }
    return stage(this.set, { slot, storageClass: "STANDARD", sha256: false }, blocks());
  }

  async put(key: string, bytes: Uint8Array, conditions?: WriteConditions, epoch = 0) {
    const request = { pool: 0, slot: objectSlot(BUCKET, key), epoch, attributes: ATTRIBUTES, conditions };
    if (bytes.length <= INLINE_BYTES) return this.service.putInline({ ...request, bytes, expected: {}, sha256: false });
    const staged = await this.stage(request.slot, bytes);
    return this.service.putStaged({ ...request, staged }).catch(async (error) => {
      await this.service.discard({ ...request, staged });
      throw error;
    });
  }

  /** Undefined when there is no such key. `onChunk` can hold the reader up. */
  async get(key: string, range?: [offset: number, length: number], onChunk?: () => Promise<void>) {
    const slot = objectSlot(BUCKET, key);
    const object = await this.service.getObject({ pool: 0, slot, withContent: true }).catch((error) => {
      if (error.code !== "NoSuchKey") throw error;
    });
    if (!object) return undefined;
    const [offset, length] = range ?? [0, object.info.size];
    if (object.bytes) return { ...object.info, bytes: Buffer.from(object.bytes.subarray(offset, offset + length)) };
    const chunks: Buffer[] = [];
    await download(this.set, { slot, extents: object.extents, offset, length }, async (bytes) => {
      chunks.push(Buffer.from(arena.view(bytes)));
      await onChunk?.();
    });
    return { ...object.info, bytes: Buffer.concat(chunks) };
  }

  delete(key: string, conditions?: WriteConditions) {
    return this.service.deleteVersion({ pool: 0, slot: objectSlot(BUCKET, key), conditions });
  }

  list(query = {}) {
    const whole = { bucket: BUCKET, space: Space.objects, from: { key: "", version: "" }, limit: 1000 };
    return this.service.list({ pool: 0, set: 0, query: { ...whole, ...query } });
  }

  repair(slot: Slot, deep = false) {
    return this.service.repair({ pool: 0, slot, deep });
  }
}

export class World implements Disposable {
  readonly root = scratchFolder();
  readonly time = new VirtualTime();
  readonly #buffersOfOthers = arena.slotsInUse;
  readonly random;
  readonly parity: number;
  readonly setSize: number;
  readonly drives: SimulatedDrive[];
  readonly nodes: SimulatedNode[] = [];

  constructor({ data = 2, parity = 2, pools = 1, nodes = 2, seed = 1 } = {}) {
    this.random = seededRandom(seed);
    this.parity = parity;
    this.setSize = data + parity;
    this.drives = Array.from({ length: pools * this.setSize }, (_, index) => new SimulatedDrive(this, index));
    for (let number = 0; number < nodes; number++) this.nodes.push(new SimulatedNode(this, number));
  }

  get buffersInUse() {
    return arena.slotsInUse - this.#buffersOfOthers;
  }

  /** Bytes that differ from those of every other call. */
  bytes(length: number) {
    const pattern = Array.from({ length: 251 }, () => this.random.below(256));
    return Buffer.alloc(length, Buffer.from(pattern));
  }

  /** Ends every fault, and lets delayed calls arrive. */
  async calm() {
    for (const node of this.nodes) {
      for (const link of node.links) Object.assign(link, { cut: false, delayMs: 0, trouble: 0, drops: [] });
      node.refresh();
    }
    await this.time.sleep(10_000);
  }

  /** What the sweeper of pending writes does. */
  async sweep() {
    for (const { local } of this.drives) {
      const pending = await local.pending({ minimumAgeMs: 0, unconfirmedOnly: false, limit: 10_000 });
      for (const { slot } of pending) await this.nodes[0].repair(slot);
      await this.time.sleep(10);
    }
  }

  [Symbol.dispose]() {
    for (const { local } of this.drives) local.close();
    rmSync(this.root, { recursive: true, force: true });
  }
}

/** Runs a script in a fresh world. */
export async function inWorld(
  options: ConstructorParameters<typeof World>[0],
  script: (world: World) => Promise<void>,
) {
  using world = new World(options);
  await world.time.run(script(world));
}
