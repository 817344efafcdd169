/** What is in the tiers, and a node's work on them. */
import type { LifecycleCounters } from "../../services/lifecycle/protocol.ts";
import { usageByClass } from "../../services/scanner/tier-totals.ts";
import type { TieringStats } from "../../services/tiering/tiering.ts";
import { counter, type Family, gauge, samplesOf } from "./exposition.ts";
import type { Usage } from "./usage-metrics.ts";

export function tierUsageFamilies(usage: Usage | undefined): Family[] {
  const classes = usage?.complete ? Object.entries(usageByClass(usage.buckets)) : [];
  const each = samplesOf(classes.length > 1 ? classes : [], ([tier]) => ({ tier }));
  // biome-ignore format: a table reads best with one row per line
  return [
    gauge("minio_cluster_ilm_transitioned_bytes", "The size of the versions in the tier. STANDARD is the drives.", each(([, { bytes }]) => bytes)),
    gauge("minio_cluster_ilm_transitioned_objects", "Objects whose latest version is in the tier.", each(([, { objects }]) => objects)),
    gauge("minio_cluster_ilm_transitioned_versions", "Versions in the tier.", each(([, { versions }]) => versions)),
  ];
}

export function tieringFamilies(stats: TieringStats, walks: LifecycleCounters | undefined): Family[] {
  const each = samplesOf(stats.requests, ([tier]) => ({ tier }));
  // biome-ignore format: a table reads best with one row per line
  return [
    counter("minio_node_tier_requests_success", "Uploads, reads and removals that the tier has served.", each(([, { succeeded }]) => succeeded)),
    counter("minio_node_tier_requests_failure", "Uploads, reads and removals that the tier has failed at.", each(([, { failed }]) => failed)),
    counter("minio_node_ilm_action_count_transition_action", "Current versions that lifecycle rules have moved to a tier.", walks?.removed.current),
    counter("minio_node_ilm_action_count_transition_version_action", "Noncurrent versions that lifecycle rules have moved to a tier.", walks?.removed.noncurrent),
    gauge("minio_node_ilm_transition_active_tasks", "Versions that are being moved to a tier.", stats.activeMoves),
    gauge("minio_node_ilm_transition_pending_tasks", "Versions in the pages that the walks are moving.", walks?.pending),
    counter("bunker_tier_failed_moves_total", "Moves that failed, and are left for the next walk.", walks?.failed),
    gauge("bunker_tier_pending_removals", "Remote objects whose versions have just gone.", stats.pendingRemovals),
    counter("bunker_tier_removed_objects_total", "Remote objects that no version needed, and that were removed.", stats.removed),
    gauge("bunker_tier_pending_restores", "Restores that this node is working on or has queued.", stats.pendingRestores),
  ];
}
