/** Figures that MinIO also gives under a second name: on its legacy endpoint, and as Prometheus's usual process metrics. */
import type { Family, Labels, Sample } from "./exposition.ts";

/** By the name in the v2 endpoints. */
const PROCESS_NAMES: Readonly<Record<string, string>> = {
  minio_node_process_cpu_total_seconds: "process_cpu_seconds_total",
  minio_node_process_resident_memory_bytes: "process_resident_memory_bytes",
  minio_node_process_virtual_memory_bytes: "process_virtual_memory_bytes",
  minio_node_process_starttime_seconds: "process_start_time_seconds",
  minio_node_file_descriptor_open_total: "process_open_fds",
  minio_node_file_descriptor_limit_total: "process_max_fds",
};

const LEGACY_NAMES: Readonly<Record<string, string>> = {
  ...PROCESS_NAMES,
  minio_bucket_usage_total_bytes: "bucket_usage_size",
  minio_bucket_usage_object_total: "bucket_objects_count",
  minio_bucket_objects_size_distribution: "bucket_objects_histogram",
  minio_node_drive_total_bytes: "disk_storage_total",
  minio_node_drive_used_bytes: "disk_storage_used",
  minio_node_drive_free_bytes: "disk_storage_available",
  minio_inter_node_traffic_received_bytes: "internode_rx_bytes_total",
  minio_inter_node_traffic_sent_bytes: "internode_tx_bytes_total",
  minio_cluster_capacity_raw_total_bytes: "minio_capacity_raw_total",
  minio_cluster_capacity_raw_free_bytes: "minio_capacity_raw_free_total",
  minio_cluster_capacity_usable_total_bytes: "minio_capacity_usable_total",
  minio_cluster_capacity_usable_free_bytes: "minio_capacity_usable_free_total",
  minio_node_drive_total: "minio_drives_total",
  minio_node_drive_offline_total: "minio_disks_offline",
  minio_cluster_nodes_online_total: "minio_nodes_online",
  minio_cluster_nodes_offline_total: "minio_nodes_offline",
  minio_s3_requests_total: "s3_requests_total",
  minio_s3_requests_errors_total: "s3_errors_total",
  minio_s3_traffic_received_bytes: "s3_rx_bytes_total",
  minio_s3_traffic_sent_bytes: "s3_tx_bytes_total",
  minio_heal_objects_total: "self_heal_objects_scanned",
  minio_heal_objects_heal_total: "self_heal_objects_healed",
  minio_heal_objects_errors_total: "self_heal_objects_heal_failed",
  minio_heal_time_last_activity_nano_seconds: "self_heal_time_since_last_activity",
};
const LEGACY_LABELS: Readonly<Record<string, string>> = { drive: "disk", range: "object_size" };

function legacyLabels(labels: Labels): Labels {
  return Object.fromEntries(Object.entries(labels).map(([name, value]) => [LEGACY_LABELS[name] ?? name, value]));
}

function renamed(families: Family[], names: Readonly<Record<string, string>>, prefix: string): Family[] {
  return families.flatMap((family) => {
    const name = names[family.name];
    if (name === undefined) return [];
    const samples = family.samples.map(([labels, value]): Sample => [legacyLabels(labels), value]);
    return [{ ...family, name: prefix + name, samples }];
  });
}

export function underProcessNames(families: Family[]): Family[] {
  return renamed(families, PROCESS_NAMES, "minio_");
}

export function underLegacyNames(families: Family[]): Family[] {
  return renamed(families, LEGACY_NAMES, "");
}
