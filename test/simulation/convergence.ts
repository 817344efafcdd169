/** What must hold once the faults have stopped and healing has had its time. */
import assert from "node:assert/strict";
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
      return { slot, name, record: intact, extents: (intact && extentsOf(intact, bytes ?? undefined)) ?? [] };
    });
}

export const countIn = ({ sql }: Disk, table: string): number =>
  sql.query(`SELECT count(*) FROM ${table}`).values()[0][0];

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
export async function scrub(cluster: Cluster) {
  const { disks } = cluster;
  const [{ dispatcher }] = cluster.nodes;
  const slots = disks.flatMap((disk) =>
    rowsOn(disk).map(({ slot }) => ({ pool: cluster.poolOf(disk), slot, deep: true })),
  );
  const requests = [...new Map(slots.map((request) => [JSON.stringify(request), request])).values()];
  const repair = (request) => dispatcher.owner(request.slot).repair(request);
  const outcomes = await Promise.allSettled(requests.map(repair));
  return requests.filter((_, at) => outcomes[at].value?.changed !== false).map(({ slot }) => JSON.stringify(slot));
}

export function findDisorder(cluster: Cluster) {
  const { disks, nodes, arena } = cluster;
  if (!cluster.isWhole) return "a drive is offline or filling";
  const homes = new Map<string, number>();
  for (const [pool, members] of Map.groupBy(disks, (disk) => cluster.poolOf(disk))) {
    const expected = rowsOn(members[0]).map(({ name }) => name);
    for (const disk of members) {
      const [rows, id] = [rowsOn(disk), cluster.idOf(disk)];
      const names = rows.map(({ name }) => name);
      if (countIn(disk, "pending") > 0)
        return `${id} has pending slots: ${JSON.stringify(disk.sql.query("SELECT * FROM pending").all())}`;
      if (names.join() !== expected.join()) return `${id} has ${names}, and the first of its set ${expected}`;
      const garbage = rows.find(
        ({ slot, record }) => slot.space !== Space.objects || !record || record.kind === "tombstone",
      );
      if (garbage) return `${id} keeps the row ${garbage.name}`;
      const bodies = rows.filter(({ record }) => record.data && record.data.form !== "file");
      if (countIn(disk, "bodies") !== bodies.length) return `${id} has bodies missing or left over`;
      const claimed = rows.flatMap(({ extents }) => extents.map((extent) => extent.id)).sort();
      const files = disk.shardFiles().map((path) => path.slice(disk.paths.root.length));
      if (
        files
          .map((path) => path.slice(-24))
          .sort()
          .join() !== claimed.join()
      )
        return `${id} has the files [${files}] for [${claimed}]`;
      const claims = disk.sql.query("SELECT id, claims FROM shard_files ORDER BY id").values();
      if (claims.join() !== claimed.map((shard) => [shard, 1]).join())
        return `${id} counts the claims [${claims}] for [${claimed}]`;
      for (const { slot } of rows) if (homes.getOrInsert(slot.key, pool) !== pool) return `${slot.key} is in two pools`;
    }
  }
  if (arena.slotsInUse > 0) return "buffers are still in use";
  return nodes.some(({ locks }) => Bun.peek(locks.list(1)).length > 0) && "locks are still held";
}
