/** One seeded run: clients race on a few keys under faults; then the history and the drives are checked. */
import assert from "node:assert/strict";
import { objectSlot, Space, uploadSlot } from "../../src/drive/slot.ts";
import { INLINE_BYTES } from "../../src/set/erasure-set.ts";
import { isLinearizable, type Operation, type Value } from "./linearizability.ts";
import { ATTRIBUTES, BUCKET, inWorld, md5, type SimulatedNode, type World } from "./world.ts";

const KEYS = ["a", "dir/b", "dir/c"];
const GEOMETRIES = [
  [2, 2],
  [2, 2],
  [2, 1],
  [4, 2],
  [3, 2],
  [12, 4],
];
const RETRYABLE = ["ServiceUnavailable", "SlowDown"];

class Clients {
  readonly histories = new Map(KEYS.map((key): [string, Operation[]] => [key, []]));
  /** The MD5 of each ETag's bytes. */
  readonly #contents = new Map<string, string>();
  readonly #lastSeen = new Map<string, Value>();
  succeeded = 0;
  #uploads = 0;

  constructor(private readonly world: World) {}

  #note(key: string, startedAt: number, operation: Partial<Operation>) {
    this.histories.get(key).push({ startedAt, endedAt: this.world.time.elapsedMs, ...operation });
    if (operation.endedAt === undefined) this.succeeded++;
  }

  async #write(key: string, writes: Value, perform: (conditions) => Promise<unknown>) {
    const { random, time } = this.world;
    const startedAt = time.elapsedMs;
    const expected = random.chance(0.4) ? (this.#lastSeen.get(key) ?? null) : undefined;
    const isConditional = expected !== undefined && (expected !== null || writes !== null);
    const sees = isConditional ? { equals: expected } : undefined;
    try {
      await perform(sees && (expected === null ? { ifNoneMatch: ["*"] } : { ifMatch: [expected] }));
      this.#note(key, startedAt, { sees, writes });
      this.#lastSeen.set(key, writes);
    } catch (error) {
      if (error.code === "NoSuchKey") this.#note(key, startedAt, { sees: { equals: null } });
      else if (error.code === "PreconditionFailed") this.#note(key, startedAt, { sees: { differsFrom: expected } });
      else if (RETRYABLE.includes(error.code)) this.#note(key, startedAt, { sees, writes, endedAt: Infinity });
      else throw error;
    }
  }

  #put(node: SimulatedNode, key: string) {
    const bytes = this.world.bytes(this.world.random.chance(0.2) ? INLINE_BYTES + 999 : 300);
    this.#contents.set(md5(bytes), md5(bytes));
    return this.#write(key, md5(bytes), (conditions) => node.put(key, bytes, conditions));
  }

  async #upload(node: SimulatedNode, key: string) {
    const bytes = this.world.bytes(5000);
    const etag = `${md5(Buffer.from(md5(bytes), "hex"))}-1`;
    this.#contents.set(etag, md5(bytes));
    const request = { pool: 0, slot: uploadSlot(BUCKET, key, `upload${this.#uploads++}`), epoch: 0 };
    await node.service.createUpload({ ...request, attributes: ATTRIBUTES });
    await node.service.commitPart({ ...request, number: 1, staged: await node.stage(request.slot, bytes) });
    const parts = [{ number: 1, etag: md5(bytes) }];
    await this.#write(key, etag, (conditions) =>
      node.service.completeUpload({ ...request, completion: { parts, conditions } }),
    );
  }

  async get(node: SimulatedNode, key: string) {
    const startedAt = this.world.time.elapsedMs;
    const object = await node.get(key);
    if (object) assert.equal(md5(object.bytes), this.#contents.get(object.etag), "wrong bytes");
    this.#lastSeen.set(key, object?.etag ?? null);
    this.#note(key, startedAt, { sees: { equals: object?.etag ?? null } });
  }

  async #list(node: SimulatedNode) {
    const startedAt = this.world.time.elapsedMs;
    const entries = await node.list();
    for (const key of KEYS) {
      this.#note(key, startedAt, { sees: { equals: entries.find((entry) => entry.key === key)?.record.etag ?? null } });
    }
  }

  async run(operations: number) {
    const { random, nodes, time } = this.world;
    for (let count = 0; count < operations; count++) {
      const [node, key] = [random.pick(nodes), random.pick(KEYS)];
      const put = () => this.#put(node, key);
      const get = () => this.get(node, key);
      const remove = () => this.#write(key, null, (conditions) => node.delete(key, conditions));
      const repair = () => node.repair(objectSlot(BUCKET, key));
      const others = [() => this.#list(node), () => this.#upload(node, key)];
      await random
        .pick([put, put, put, get, get, get, remove, repair, ...others])()
        .catch((error) => assert(RETRYABLE.includes(error.code), error));
      await time.sleep(random.chance(0.1) ? random.below(500) : random.next() * 4);
    }
  }
}

async function makeTrouble({ random, nodes, drives, time }: World, until: { over: boolean }) {
  while (!until.over) {
    const node = random.pick(nodes);
    const link = random.pick(node.links);
    random.pick([
      () => Object.assign(link, { cut: true }),
      () => Object.assign(link, { trouble: random.next() * 0.3 }),
      () => Object.assign(link, { drops: [random.pick(["confirm", "accept", "promise"])] }),
      () => {
        for (const other of node.links) other.drops = random.chance(0.5) ? ["confirm", "accept"] : ["confirm"];
      },
      ...Array(3).fill(() => {
        for (const other of node.links) Object.assign(other, { cut: false, trouble: 0, drops: [] });
      }),
      () => Object.assign(node.skew, { ms: random.below(7_200_000) - 3_600_000 }),
      () => random.pick(drives).restart(),
      () => node.refresh(),
    ])();
    await time.sleep(random.below(100));
  }
}

async function checkConverged(world: World, clients: Clients) {
  const [node] = world.nodes;
  await world.sweep();
  for (const { key, version } of await node.list({ space: Space.uploads })) {
    await node.service.abortUpload({ pool: 0, slot: uploadSlot(BUCKET, key, version) });
  }
  await world.time.sleep(100);
  await world.sweep();
  for (const key of KEYS) await clients.get(node, key);
  // A restart stands in for the ten minutes after which shards that nobody claimed are removed.
  for (const drive of world.drives) drive.restart();
  await world.time.sleep(10_000);

  const live = await node.list();
  const withFiles = live.filter(({ record }) => record.data.form !== "inline");
  const stamps = (await world.drives[0].rows()).map(([, , stamp]) => stamp);
  assert.equal(stamps.length, live.length, "superseded rows or tombstones are left");
  for (const drive of world.drives) {
    assert.equal(await drive.local.countPending(), 0, "slots are still pending");
    assert.deepEqual(
      (await drive.rows()).map(([, , stamp]) => stamp),
      stamps,
    );
    assert.deepEqual([...(await drive.rows(Space.uploads)), ...(await drive.rows(Space.parts))], []);
    assert.equal(drive.shardFiles().length, withFiles.length, "shard files are missing or left over");
  }
  for (const { key } of live) {
    const { changed, whole } = await node.repair(objectSlot(BUCKET, key), true);
    assert.deepEqual({ changed, whole }, { changed: false, whole: node.set.everyDrive });
  }
  assert.equal(world.buffersInUse, 0, "buffers leaked");
}

/** Throws if a promise is broken. */
export async function runScenario(seed: number) {
  const [data, parity] = GEOMETRIES[seed % GEOMETRIES.length];
  let clients: Clients;
  await inWorld({ data, parity, nodes: 3, seed }, async (world) => {
    clients = new Clients(world);
    const trouble = { over: false };
    const making = makeTrouble(world, trouble);
    await Promise.all(Array.from({ length: 4 }, () => clients.run(20)));
    trouble.over = true;
    await making;
    await world.calm();
    for (const key of KEYS) await clients.get(world.nodes[1], key);
    for (const [key, history] of clients.histories) assert(isLinearizable(history), `${key} is not linearizable`);
    await checkConverged(world, clients);
    for (const [key, history] of clients.histories) assert(isLinearizable(history), `${key} changed while healing`);
  });
  return clients;
}
