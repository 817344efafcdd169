# The rules read the cluster endpoint. Those about the cluster drop `server`, which names whichever node was scraped.
groups:
  - name: bunker-availability
    rules:
      - alert: BunkerUnreachable
        expr: max by (job) (up{job="bunker"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Prometheus cannot scrape Bunker. Check the server and the bearer token.

      - alert: BunkerNotWritable
        expr: max by (job) (minio_cluster_health_status) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: An erasure set has too few drives to take writes, or the cluster has not formed.

      - alert: BunkerSetNotReadable
        expr: >-
          max by (job, pool, set) (
            minio_cluster_health_erasure_set_online_drives
            - minio_cluster_health_erasure_set_healing_drives
            - minio_cluster_health_erasure_set_read_quorum
          ) < 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Set {{ $labels.set }} of pool {{ $labels.pool }} has too few drives to read its objects.

      - alert: BunkerSetHasNoSpareDrive
        expr: >-
          max by (job, pool, set) (
            minio_cluster_health_erasure_set_online_drives - minio_cluster_health_erasure_set_write_quorum
          ) == 0
          and on (job) minio_cluster_drive_offline_total > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Set {{ $labels.set }} of pool {{ $labels.pool }} stops taking writes if one more drive fails.

      - alert: BunkerNodeOffline
        expr: max by (job, server) (bunker_node_online) == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The node {{ $labels.server }} does not answer.

      - alert: BunkerGridUnstable
        expr: max by (job, server, peer) (increase(bunker_grid_reconnects_total[15m])) > 5
        labels: { severity: warning }
        annotations:
          summary: The connection from {{ $labels.server }} to {{ $labels.peer }} keeps dropping.

  - name: bunker-data
    rules:
      - alert: BunkerObjectsLost
        expr: max by (job, server) (increase(bunker_heal_lost_objects_total[1h])) > 0
        labels: { severity: critical }
        annotations:
          summary: Some objects have too few intact shards. The log of {{ $labels.server }} names them.

      - alert: BunkerDriveOffline
        expr: max by (job, server, drive) (bunker_drive_online) == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The drive {{ $labels.drive }} of {{ $labels.server }} is offline. The node's log says why.

      - alert: BunkerDriveErrors
        expr: max by (job, server, drive) (increase(minio_node_drive_errors_ioerror[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: The drive {{ $labels.drive }} of {{ $labels.server }} returns I/O errors.

      - alert: BunkerDriveAlmostFull
        expr: min by (job, server, drive) (minio_node_drive_free_bytes / minio_node_drive_total_bytes) < 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The drive {{ $labels.drive }} of {{ $labels.server }} is over 90% full.

      - alert: BunkerFillStalled
        expr: >-
          max by (job, server, drive) (bunker_drive_filling) == 1
          unless on (job, server, drive) changes(bunker_fill_checked_objects[30m]) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The filling of the drive {{ $labels.drive }} of {{ $labels.server }} makes no progress.

      - alert: BunkerHealBacklog
        expr: >-
          max by (job, server) (bunker_drive_pending_writes) > 1000
          or max by (job, server) (bunker_heal_queued_objects) > 1000
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Over 1,000 repairs have been waiting on {{ $labels.server }} for half an hour.

      - alert: BunkerUsageStale
        expr: >-
          max by (job) (bunker_usage_complete) == 0
          or min by (job) (minio_usage_last_activity_nano_seconds) > 3600e9
        for: 1h
        labels: { severity: info }
        annotations:
          summary: The scanner's usage figures are incomplete or hours old.

  - name: bunker-requests
    rules:
      - alert: BunkerServerErrors
        expr: >-
          sum by (job) (rate(minio_s3_requests_5xx_errors_total[5m]))
          / sum by (job) (rate(minio_s3_requests_total[5m])) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of S3 requests end in a 5xx status.

      - alert: BunkerSlowReads
        expr: >-
          histogram_quantile(0.99,
            sum by (job, server, le) (rate(bunker_s3_first_byte_seconds_bucket{api=~"getobject|headobject"}[5m]))
          ) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of reads through {{ $labels.server }} wait more than a second for their first byte.

      - alert: BunkerFileLimitNear
        expr: max by (job, server) (minio_node_file_descriptor_open_total / minio_node_file_descriptor_limit_total) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The node {{ $labels.server }} has opened over 80% of the files that it may.

  - name: bunker-events
    rules:
      - alert: BunkerEventsDropped
        expr: >-
          sum by (job, server) (increase(minio_notify_events_skipped_total[15m])) > 0
          or sum by (job, server) (increase(bunker_notify_target_dropped_events_total[15m])) > 0
        labels: { severity: critical }
        annotations:
          summary: The node {{ $labels.server }} has dropped bucket events. Its log says why.

      - alert: BunkerEventTargetFailing
        expr: max by (job, target_id, target_name) (bunker_notify_target_failing) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The event target {{ $labels.target_id }}:{{ $labels.target_name }} is failing, and its queue grows.
