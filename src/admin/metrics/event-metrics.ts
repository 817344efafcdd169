/** Bucket events on their way to targets and watchers. */
import type { EventStats } from "../../services/events/events.ts";
import type { TargetStats } from "../../services/events/outbox.ts";
import { counter, type Family, gauge, samplesOf } from "./exposition.ts";

/** `prefix` is `minio_notify` in the v2 endpoints, and `minio_notification` in v3. */
export function eventTotals({ targets, skipped }: EventStats, prefix: string): Family[] {
  const sum = (of: (target: TargetStats) => number): number => targets.reduce((total, one) => total + of(one), 0);
  // biome-ignore format: a table reads best with one row per line
  return [
    gauge(`${prefix}_current_send_in_progress`, "Events that are being sent to targets.", sum(({ sending }) => sending)),
    counter(`${prefix}_events_sent_total`, "Events that targets have taken.", sum(({ sent }) => sent)),
    counter(`${prefix}_events_errors_total`, "Deliveries that failed, and events that were refused.", sum(({ failedTries, refused }) => failedTries + refused)),
    counter(`${prefix}_events_skipped_total`, "Events that were dropped, as their queue was full.", sum((target) => target.skipped) + skipped),
  ];
}

export function eventFamilies(stats: EventStats): Family[] {
  const each = samplesOf(stats.targets, ({ id, type }) => ({ target_id: id, target_name: type }));
  // biome-ignore format: a table reads best with one row per line
  return [
    ...eventTotals(stats, "minio_notify"),
    counter("minio_notify_target_total_events", "Events that were meant for the target.", each(({ queued, skipped }) => queued + skipped)),
    counter("minio_notify_target_failed_events", "Deliveries to the target that failed, and its events that were dropped.", each(({ failedTries, refused, skipped }) => failedTries + refused + skipped)),
    gauge("minio_notify_target_current_send_in_progress", "Events that are being sent to the target.", each(({ sending }) => sending)),
    gauge("minio_notify_target_queue_length", "Events that wait for the target.", each(({ queueLength }) => queueLength)),
    gauge("bunker_notify_target_queue_limit", "The most events that may wait for the target.", each(({ queueLimit }) => queueLimit)),
    gauge("bunker_notify_target_failing", "1 if the last delivery to the target failed, else 0.", each(({ isFailing }) => Number(isFailing))),
    counter("bunker_notify_target_dropped_events_total", "Events that found the target's queue full, or that it refused for good.", each(({ skipped, refused }) => skipped + refused)),
    counter("bunker_notify_unsynced_events_total", "Events that waited in memory, because no disk took them.", stats.unsynced),
    gauge("bunker_notify_watchers", "Clients that are watching for events.", stats.watchers),
    counter("bunker_notify_watcher_missed_events_total", "Events that watchers were too slow for.", stats.missedByWatchers),
  ];
}
