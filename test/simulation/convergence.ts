/** What must hold once the faults have stopped and healing has had its time. */
import assert from "node:assert/strict";
import { basename } from "node:path";
import { extentsOf, isIntact, unpackRecord } from "../../src/drive/record.ts";
import { Space } from "../../src/drive/slot.ts";
import type { Cluster } from "./cluster.ts";
import type { Disk } from "./disk.ts";

const ROUNDS = 40;

/** Everything that a disk's index holds. A damaged row has no record. */
export function rowsOn({ sql }: Disk) {
  const query = "SELECT *, (SELECT bytes FROM bodies WHERE id = body) AS bytes FROM records";
  return sql
    .query(query)
    .all()
    .map(({ bucket, space, key, version, stamp, record, bytes }) => {
      const slot = { bucket, space, key, version };
      const intact = isIntact(slot, stamp, record) ? unpackRecord(record) : undefined;
      const name = `${bucket}/${space}/${key}/${version}@${stamp} ${intact?.kind ?? "damaged"}`;
      return { slot, name, stamp, record: intact, extents: (intact && extentsOf(intact, bytes ?? undefined)) ?? [] };
    });
}

/** Lets the nodes work until `findFault` finds none, skipping the times in which they would only wait. */
export async function eventually(cluster: Cluster, findFault: () => string | undefined | false, skipMs = 60_000) {
  for (let round = 0; ; round++) {
    const fault = findFault();
    if (!fault) return;
    assert(round < ROUNDS, `did not converge: ${fault}`);
    if (round % 4 === 1) await cluster.skip(skipMs);
    await cluster.time.sleep(round % 4 < 2 ? 300 : 2100);
  }
}

/** Stands in for the scanner's full pass, which alone finds rot that no read meets. */
export async function scrub(cluster: Cluster, passes = 1) {
  const { disks } = cluster;
  const [{ dispatcher }] = cluster.nodes;
  const slots = disks.flatMap((disk) =>
    rowsOn(disk).map(({ slot }) => ({ pool: cluster.poolOf(disk), slot, deep: true })),
  );
  const requests = [...new Map(slots.map((request) => [JSON.stringify(request), request])).values()];
  const repair = (request) => dispatcher.owner(request.slot).repair(request);
  const outcomes = await Promise.allSettled(requests.map(repair));
  const everyDrive = 2 ** (cluster.plan.data + cluster.plan.parity) - 1;
  // A pass leaves out a drive that has lately been slow, and the next one comes back to it.
  if (passes > 1 && outcomes.some(({ value }) => value && !value.lost && value.whole !== everyDrive)) {
    await cluster.time.sleep(3100);
    return scrub(cluster, passes - 1);
  }
  return requests.filter((_, at) => outcomes[at].value?.changed !== false).map(({ slot }) => JSON.stringify(slot));
}

/** `mayLinger` names shard files that are excused. */
function findGarbage(disk: Disk, rows: ReturnType<typeof rowsOn>, mayLinger: string[]) {
  const pending = disk.sql.query("SELECT bucket, space, key, version FROM pending").values();
  if (pending.length > 0) return `has pending slots: ${pending.join(" ")}`;
  const garbage = rows.find(
    ({ slot, record }) => slot.space !== Space.objects || !record || record.kind === "tombstone",
  );
  if (garbage) return `keeps the row ${garbage.name}`;
  const [[bodies]] = disk.sql.query("SELECT count(*) FROM bodies").values();
  const withBodies = rows.filter(({ record }) => record.data && record.data.form !== "file");
  if (bodies !== withBodies.length) return "has bodies missing or left over";

  const counts = (id: string) => !mayLinger.includes(id);
  const wanted = rows
    .flatMap(({ extents }) => extents.map(({ id }) => id))
    .filter(counts)
    .sort();
  const files = disk
    .shardFiles()
    .map((path) => basename(path))
    .filter(counts)
    .sort();
  if (files.join() !== wanted.join()) return `has the files [${files}] for [${wanted}]`;
  const claims = disk.sql
    .query("SELECT id, claims FROM shard_files ORDER BY id")
    .values()
    .filter(([id]) => counts(id));
  return claims.join() !== wanted.map((id) => [id, 1]).join() && `counts the claims [${claims}] for [${wanted}]`;
}

export function findDisorder(cluster: Cluster, mayLinger = (_: Disk): string[] => []) {
  const { disks, nodes, arena } = cluster;
  if (!cluster.isWhole) return "a drive is offline or filling";
  const homes = new Map<string, number>();
  const rowsByPool = new Map<number, string>();
  for (const disk of disks) {
    const [rows, id, pool] = [rowsOn(disk), cluster.idOf(disk), cluster.poolOf(disk)];
    const garbage = findGarbage(disk, rows, mayLinger(disk));
    if (garbage) return `${id} ${garbage}`;
    const names = rows.map(({ name }) => name).join();
    if (rowsByPool.getOrInsert(pool, names) !== names) return `${id} has ${names}, not ${rowsByPool.get(pool)}`;
    for (const { slot } of rows) if (homes.getOrInsert(slot.key, pool) !== pool) return `${slot.key} is in two pools`;
  }
  if (arena.slotsInUse > 0) return "buffers are still in use";
  return nodes.some(({ locks }) => Bun.peek(locks.list(1)).length > 0) && "locks are still held";
}
