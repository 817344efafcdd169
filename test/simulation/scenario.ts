/** One seeded run: clients race under faults; then their history, their data and the drives are checked. */
import assert from "node:assert/strict";
import { Space } from "../../src/drive/slot.ts";
import { Clients } from "./clients.ts";
import { BUCKET_NAME, Cluster } from "./cluster.ts";
import { eventually, findDisorder, rowsOn, scrub } from "./convergence.ts";
import { Faults } from "./faults.ts";
import { seededRandom } from "./virtual-time.ts";

const CLIENTS = 4;
const REQUESTS_PER_CLIENT = 11;
const KEYS = [["a"], ["a", "d/b"], ["a", "d/b"], ["a", "d/b", "d/c"]];
/** Shards that no row claims stay for ten minutes. */
const ABANDONED_MS = 11 * 60_000;

/** Data, parity, nodes and pools. Seeds take them in turn, the cheap ones more often. */
const LAYOUTS = [
  [2, 2, 4, 1],
  [4, 2, 3, 1],
  [2, 2, 2, 2],
  [2, 1, 3, 1],
  [2, 2, 3, 1],
  [12, 4, 4, 1],
  [2, 2, 2, 1],
  [4, 2, 3, 1],
  [2, 2, 4, 1],
  [2, 1, 3, 2],
  [2, 2, 3, 1],
  [3, 2, 3, 1],
  [2, 2, 4, 1],
  [2, 1, 3, 1],
  [4, 2, 2, 1],
  [2, 2, 3, 1],
];

export function planOf(seed: number) {
  const random = seededRandom(~seed);
  const [data, parity, nodes, pools] = LAYOUTS[seed % LAYOUTS.length];
  const versioning = random.pick([undefined, undefined, "Enabled", "Enabled", "Suspended"]);
  const switchesVersioning = random.chance(0.35);
  // The bucket's document is rewritten under faults too, and must outlive them: it has one shard to spare, or none.
  const harmLimit = switchesVersioning ? 1 - ((data + parity) % 2) : parity;
  const workload = { keys: random.pick(KEYS), versioning, switchesVersioning };
  return { data, parity, nodes, pools, sharesLocks: random.chance(0.5), harmLimit, ...workload };
}

/**
 * A write that reached few drives has little parity, or none, until it is healed. If the faults then took more of its
 * shards than it had to spare, it may answer 503 for good. Nothing else may, nor one that a sound drive shows to have
 * been cut off: that must give way to the value before it.
 */
function slotsPastTheirParity(cluster: Cluster, { harmed }: Faults) {
  const isShort = ({ id, dataShards }) => {
    const holders = cluster.holders.get(id) ?? new Set();
    return holders.difference(harmed).size < dataShards;
  };
  const wasCutOff = ({ stamp, record }, pool: number) =>
    record?.needsAll &&
    record.born === stamp &&
    cluster.disks
      .filter((disk) => cluster.poolOf(disk) === pool)
      .filter((disk, place) => !harmed.has(disk) && !(record.bypassed & (1 << place)))
      .some(
        (disk) => ![cluster.holders, cluster.mayHold].some((by) => by.get(`${record.data.id} ${stamp}`)?.has(disk)),
      );
  return cluster.disks
    .filter((disk) => [...harmed].some((other) => cluster.poolOf(other) === cluster.poolOf(disk)))
    .flatMap((disk) => rowsOn(disk).filter((row) => !wasCutOff(row, cluster.poolOf(disk))))
    .filter(
      ({ record, extents }) =>
        record?.data && [{ ...record.data, id: `${record.data.id} ${record.born}` }, ...extents].some(isShort),
    )
    .map(({ slot, record }) => ({
      ...slot,
      etag: record.etag,
      mayBeLocked: Boolean(record.retention ?? record.legalHold),
    }));
}

async function insist(what: string, attempt: () => Promise<unknown>) {
  for (let tries = 0; tries < 5; tries++) {
    const result = await attempt();
    if (result) return result;
  }
  assert.fail(`lost data: ${what} gets 503 with every drive online`);
}

/** Deletes the versions that are past their parity and cannot be read, and returns what became of each. */
async function giveUp(cluster: Cluster, clients: Clients, faults: Faults) {
  const fates: string[] = [];
  const doubtful = slotsPastTheirParity(cluster, faults).filter(({ space }) => space === Space.objects);
  for (const { key, version, etag } of new Map(
    doubtful.map((slot) => [`${slot.version}/${slot.key}`, slot]),
  ).values()) {
    if (!clients.models.has(key) || (await clients.get(key, version)) || (await clients.get(key, version))) continue;
    clients.models.get(key).saw({ id: version, value: etag });
    // Where it cannot be told whether a locked write was chosen, a delete is neither granted nor denied.
    const mayBeLocked = doubtful.some((slot) => slot.key === key && slot.version === version && slot.mayBeLocked);
    const remove = async () => (await clients.deleteVersion(key, version)) ?? (mayBeLocked && "locked");
    fates.push(await insist(`the delete of version "${version}" of ${key}`, remove));
  }
  return fates;
}

async function readEverything(clients: Clients) {
  for (const { key, id } of await insist("the listing of versions", () => clients.listVersions(1000))) {
    await insist(`version "${id}" of ${key}`, () => clients.get(key, id));
  }
  for (const key of clients.models.keys()) await insist(key, () => clients.get(key));
  await insist("the listing", () => clients.list());
}

async function abortUploads(clients: Clients) {
  const options = { prefix: "", delimiter: "", after: "", limit: 1000 };
  const list = async (store) =>
    (await store.listUploads(BUCKET_NAME, options)).entries.map(({ key, uploadId }) => [key, uploadId]);
  for (const [key, id] of await insist(
    "the listing of uploads",
    async () => (await clients.ask("list uploads", [], list)).result,
  )) {
    await insist("an abort", async () => !(await clients.abort(key, id)).isUnknown);
  }
}

function checkHistories({ models }: Clients) {
  for (const [key, model] of models) {
    const fault = model.findFault();
    assert(!fault, `not linearizable: on ${key}, ${fault}`);
  }
}

async function play(cluster: Cluster, clients: Clients, faults: Faults, plan: ReturnType<typeof planOf>) {
  const { time, disks } = cluster;
  await cluster.createBucket(plan.versioning);
  faults.start();
  await Promise.all(Array.from({ length: CLIENTS }, () => clients.run(REQUESTS_PER_CLIENT)));
  await faults.end();
  const isWhole = () => cluster.isWhole && disks.every((disk) => cluster.isServing(disk));
  await eventually(cluster, () => !isWhole() && "a drive is offline or filling", 3000);
  if (faults.hasRot) await scrub(cluster, 3);
  // Writes that were cut off are settled first, so that none turns up after the last look.
  await cluster.skip(3000);
  await time.sleep(300);
  const fates = await giveUp(cluster, clients, faults);
  // A locked version stays even when it cannot be rebuilt, and its drives never come to rest.
  if (!fates.includes("locked")) {
    await readEverything(clients);
    checkHistories(clients);
    await abortUploads(clients);
    await eventually(cluster, () => findDisorder(cluster, faults.mayLinger), ABANDONED_MS);
    assert.deepEqual(await scrub(cluster), [], "did not converge: shards are damaged");
  }
  await insist("the listing of versions", () => clients.listVersions(1000));
  checkHistories(clients);
  const unexpected = cluster.complaints.filter((line) => faults.harmed.size === 0 || !line.includes("too few intact"));
  assert.deepEqual(unexpected, [], `a node logged an error: ${unexpected[0]}`);
  return fates.length;
}

/** `failure` names the promise that was broken, if any. */
export async function runScenario(seed: number) {
  const plan = planOf(seed);
  using cluster = new Cluster(plan, seed);
  const clients = new Clients(cluster, plan);
  const faults = new Faults(cluster, plan.harmLimit);
  const outcome = await cluster.time.run(play(cluster, clients, faults, plan), 24 * 3_600_000).then(
    (givenUp) => ({ givenUp, failure: undefined }),
    (error) => ({
      givenUp: 0,
      failure: error.code === "ERR_ASSERTION" ? error.message : (error.stack ?? String(error)),
    }),
  );
  return { ...outcome, plan, transcript: clients.transcript, requests: clients.counts, faults: faults.counts };
}
