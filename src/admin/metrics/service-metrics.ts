/** What a node does in the background: healing, scanning and talking to its peers. */
import type { Peer } from "../../grid/mesh.ts";
import type { FillProgress } from "../../services/heal/drive-filler.ts";
import type { Healer } from "../../services/heal/healer.ts";
import type { LifecycleCounters } from "../../services/lifecycle/protocol.ts";
import type { ScannerCounters } from "../../services/scanner/usage-source.ts";
import { counter, type Family, gauge, type Sample, samplesOf } from "./exposition.ts";

/** MinIO's `server` label is a host and port, without the scheme. */
export function serverLabel(node: string): string {
  return node.replace(/^https?:\/\//, "");
}

/** Another node's clock may be ahead of ours. */
export function nanosecondsSince(moment: number | undefined, now: number): number | undefined {
  return moment === undefined ? undefined : Math.max(0, now - moment) * 1e6;
}

export function healFamilies({ tally, queued }: Pick<Healer, "tally" | "queued">, now: number): Family[] {
  const objects = (count: number): Sample[] => [[{ type: "object" }, count]];
  // biome-ignore format: a table reads best with one row per line
  return [
    counter("minio_heal_objects_total", "Objects that healing has checked.", objects(tally.checked)),
    counter("minio_heal_objects_heal_total", "Objects that healing has mended.", objects(tally.repaired)),
    counter("minio_heal_objects_errors_total", "Repairs that ended without an answer.", objects(tally.failed)),
    gauge("minio_heal_time_last_activity_nano_seconds", "Nanoseconds since the last repair ended.", nanosecondsSince(tally.lastActivityAt, now)),
    counter("bunker_heal_repaired_bytes_total", "The size of the objects that healing has mended.", tally.repairedBytes),
    counter("bunker_heal_lost_objects_total", "Objects found to have too few intact shards to be rebuilt.", tally.lost),
    gauge("bunker_heal_queued_objects", "Objects in which a read met damage, and that wait for repair.", queued),
  ];
}

/** `fills` has the path of each drive. */
export function fillFamilies(fills: [drive: string, FillProgress][]): Family[] {
  const each = samplesOf(fills, ([drive]) => ({ drive }));
  // biome-ignore format: a table reads best with one row per line
  return [
    gauge("bunker_fill_start_time_seconds", "When the filling of the drive began, in seconds since 1970.", each(([, fill]) => fill.startedAt / 1000)),
    gauge("bunker_fill_checked_objects", "Objects that the filling has come past.", each(([, fill]) => fill.checked)),
    gauge("bunker_fill_copied_objects", "Objects that the filling has put on the drive.", each(([, fill]) => fill.copied)),
    gauge("bunker_fill_copied_bytes", "The size of the objects that the filling has put on the drive.", each(([, fill]) => fill.copiedBytes)),
    gauge("bunker_fill_deferred_objects", "Objects that the filling could not copy and has left for later.", each(([, fill]) => fill.deferred)),
  ];
}

export function scannerFamilies(counters: ScannerCounters | undefined): Family[] {
  // biome-ignore format: a table reads best with one row per line
  return [
    counter("minio_node_scanner_objects_scanned", "Objects that this node's scanner has read.", counters?.objectsScanned),
    counter("minio_node_scanner_versions_scanned", "Versions that this node's scanner has read.", counters?.versionsScanned),
    counter("minio_node_scanner_directories_scanned", "Folders that this node's scanner has read.", counters?.directoriesScanned),
    counter("minio_node_scanner_bucket_scans_started", "Scans of a bucket that this node has begun.", counters?.bucketScansStarted),
    counter("minio_node_scanner_bucket_scans_finished", "Scans of a bucket that this node has finished.", counters?.bucketScansFinished),
  ];
}

export function lifecycleFamilies(counters: LifecycleCounters | undefined): Family[] {
  if (!counters) return [];
  const { versionsScanned, pending, failed, removed } = counters;
  // biome-ignore format: a table reads best with one row per line
  return [
    counter("minio_node_ilm_versions_scanned", "Versions that this node has held against lifecycle rules.", versionsScanned),
    counter("minio_node_ilm_action_count_delete_action", "Current versions that lifecycle rules have expired.", removed.current),
    counter("minio_node_ilm_action_count_delete_version_action", "Noncurrent versions and lone delete markers that lifecycle rules have removed.", removed.noncurrent + removed.loneMarker),
    gauge("minio_node_ilm_expiry_pending_tasks", "Versions and uploads that were found due and are being removed.", pending),
    counter("minio_node_ilm_expiry_missed_tasks", "Removals that failed, and are left for the next walk.", failed),
    counter("bunker_lifecycle_aborted_uploads_total", "Unfinished uploads that lifecycle rules have aborted.", removed.upload),
  ];
}

export function gridFamilies(peers: readonly Peer[]): Family[] {
  if (peers.length === 0) return [];
  const each = samplesOf(peers, ({ name }) => ({ peer: serverLabel(name) }));
  const total = (which: "sentBytes" | "receivedBytes"): number =>
    peers.reduce((sum, { stats }) => sum + stats[which], 0);
  // biome-ignore format: a table reads best with one row per line
  return [
    counter("minio_inter_node_traffic_sent_bytes", "Bytes sent to other nodes.", total("sentBytes")),
    counter("minio_inter_node_traffic_received_bytes", "Bytes received from other nodes.", total("receivedBytes")),
    gauge("bunker_grid_peer_online", "1 while this node is connected to the peer, else 0.", each(({ online }) => Number(online))),
    counter("bunker_grid_sent_bytes_total", "Bytes sent to the peer.", each(({ stats }) => stats.sentBytes)),
    counter("bunker_grid_received_bytes_total", "Bytes received from the peer.", each(({ stats }) => stats.receivedBytes)),
    counter("bunker_grid_calls_total", "Calls and streams started towards the peer.", each(({ stats }) => stats.calls)),
    counter("bunker_grid_reconnects_total", "Connections to the peer after the first.", each(({ stats }) => stats.reconnects)),
  ];
}
