/** Drives, sets and capacity, from what the node last heard of each drive. Nothing here touches a drive. */
import { type ParitySettings, parityFor } from "../../set/geometry.ts";
import { setsOf } from "../../set/topology.ts";
import { type ClusterMap, healthOf, type MappedDrive } from "../../store/cluster-map.ts";
import { counter, type Family, gauge, samplesOf } from "./exposition.ts";

export function ownDrives(map: ClusterMap | undefined): MappedDrive[] {
  return map?.pools.flat(2).filter(({ localThread }) => localThread !== undefined) ?? [];
}

function countOnline(drives: MappedDrive[]): number {
  return drives.filter(({ online }) => online).length;
}

/** The space of an offline drive's folder may be that of the filesystem under its mount point. */
function spaceOf({ online, report }: MappedDrive): NonNullable<MappedDrive["report"]>["space"] {
  return online ? report?.space : undefined;
}

function sumSpace(drives: MappedDrive[], which: "totalBytes" | "freeBytes"): number {
  return drives.reduce((sum, drive) => sum + (spaceOf(drive)?.[which] ?? 0), 0);
}

export function nodeCountFamilies(online: number, offline: number): Family[] {
  return [
    gauge("minio_cluster_nodes_online_total", "Nodes that answer this one, itself included.", online),
    gauge("minio_cluster_nodes_offline_total", "Nodes that do not answer this one.", offline),
  ];
}

/** The drives of `silentNodes` count as offline, although the grid may not have given up on those nodes yet. */
export function clusterFamilies(
  map: ClusterMap | undefined,
  parity: ParitySettings,
  silentNodes: ReadonlySet<string | undefined>,
): Family[] {
  const status = (isHealthy: boolean): Family =>
    gauge("minio_cluster_health_status", "1 while every erasure set takes writes, else 0.", Number(isHealthy));
  if (!map) return [status(false)];

  const sets = setsOf(map).map(({ pool, set, drives: heard }) => {
    const drives = heard.map((drive) => (silentNodes.has(drive.endpoint.node) ? { ...drive, online: false } : drive));
    return { pool, set, drives, ...healthOf(drives, parity) };
  });
  const drives = sets.flatMap((set) => set.drives);
  const each = samplesOf(sets, ({ pool, set }) => ({ pool: String(pool), set: String(set) }));
  const usable = (which: "totalBytes" | "freeBytes"): number =>
    Math.floor(sets.reduce((sum, set) => sum + sumSpace(set.drives, which) * (1 - set.parity / set.drives.length), 0));
  // biome-ignore format: a table reads best with one row per line
  return [
    status(sets.every((set) => set.writable)),
    gauge("minio_cluster_write_quorum", "The largest write quorum of any erasure set.", Math.max(...sets.map((set) => set.writeQuorum))),
    gauge("minio_cluster_health_erasure_set_status", "1 while the set takes writes, else 0.", each((set) => Number(set.writable))),
    gauge("minio_cluster_health_erasure_set_online_drives", "Online drives of the set, those being filled included.", each((set) => set.online)),
    gauge("minio_cluster_health_erasure_set_healing_drives", "Drives of the set that are being filled.", each((set) => set.filling)),
    gauge("minio_cluster_health_erasure_set_read_quorum", "Drives that the set needs for a read.", each((set) => set.readQuorum)),
    gauge("minio_cluster_health_erasure_set_write_quorum", "Drives that the set needs for a write.", each((set) => set.writeQuorum)),
    gauge("minio_cluster_drive_total", "Drives in the layout.", drives.length),
    gauge("minio_cluster_drive_online_total", "Drives that are serving.", countOnline(drives)),
    gauge("minio_cluster_drive_offline_total", "Drives that are not serving.", drives.length - countOnline(drives)),
    gauge("minio_cluster_capacity_raw_total_bytes", "The size of the online drives.", sumSpace(drives, "totalBytes")),
    gauge("minio_cluster_capacity_raw_free_bytes", "Free space on the online drives.", sumSpace(drives, "freeBytes")),
    gauge("minio_cluster_capacity_usable_total_bytes", "The size of the online drives, less standard parity.", usable("totalBytes")),
    gauge("minio_cluster_capacity_usable_free_bytes", "Free space on the online drives, less standard parity.", usable("freeBytes")),
  ];
}

export function driveSpaceFamilies(map: ClusterMap | undefined): Family[] {
  const measured = ownDrives(map).flatMap((drive) => {
    const space = spaceOf(drive);
    return space ? [{ drive: drive.endpoint.path, ...space }] : [];
  });
  const each = samplesOf(measured, ({ drive }) => ({ drive }));
  // Some filesystems, such as Btrfs, have no fixed number of inodes and report none.
  const eachWithInodes = samplesOf(
    measured.filter(({ totalInodes }) => totalInodes > 0),
    ({ drive }) => ({ drive }),
  );
  // biome-ignore format: a table reads best with one row per line
  return [
    gauge("minio_node_drive_total_bytes", "The size of the drive's filesystem.", each((space) => space.totalBytes)),
    gauge("minio_node_drive_free_bytes", "Space left on the drive's filesystem.", each((space) => space.freeBytes)),
    gauge("minio_node_drive_used_bytes", "Space taken or reserved on the drive's filesystem.", each((space) => space.totalBytes - space.freeBytes)),
    gauge("minio_node_drive_total_inodes", "Inodes of the drive's filesystem.", eachWithInodes((space) => space.totalInodes)),
    gauge("minio_node_drive_free_inodes", "Inodes left on the drive's filesystem.", eachWithInodes((space) => space.freeInodes)),
    gauge("minio_node_drive_used_inodes", "Inodes taken on the drive's filesystem.", eachWithInodes((space) => space.totalInodes - space.freeInodes)),
  ];
}

export function ownDriveFamilies(map: ClusterMap | undefined, parity: ParitySettings): Family[] {
  if (!map) return [];
  const drives = ownDrives(map);
  const setSize = map.pools[0]?.[0]?.length ?? 0;
  const each = samplesOf(drives, ({ endpoint }) => ({ drive: endpoint.path }));
  // biome-ignore format: a table reads best with one row per line
  return [
    ...driveSpaceFamilies(map),
    gauge("minio_node_drive_total", "Drives of this node.", drives.length),
    gauge("minio_node_drive_online_total", "Drives of this node that are serving.", countOnline(drives)),
    gauge("minio_node_drive_offline_total", "Drives of this node that are not serving.", drives.length - countOnline(drives)),
    counter("minio_node_drive_errors_ioerror", "I/O errors that the drive has returned.", each(({ report }) => report?.ioErrors)),
    gauge("minio_node_storage_class_standard_parity", "Parity shards of a STANDARD object in the first pool.", parityFor("STANDARD", setSize, parity)),
    gauge("minio_node_storage_class_rrs_parity", "Parity shards of a REDUCED_REDUNDANCY object in the first pool.", parityFor("REDUCED_REDUNDANCY", setSize, parity)),
    gauge("bunker_drive_online", "1 while the drive is serving, else 0.", each(({ online }) => Number(online))),
    gauge("bunker_drive_filling", "1 while the drive is being filled from the others, else 0.", each(({ online, filling }) => Number(online && filling))),
    gauge("bunker_drive_pending_writes", "Writes on the drive that are not known to be whole on every drive of its set.", each(({ report }) => report?.pendingSlots)),
  ];
}
