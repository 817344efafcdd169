# promtool test rules alerts.test.yml
rule_files:
  - alerts.yml
evaluation_interval: 1m

tests:
  - name: a restart passes, and an outage does not
    interval: 1m
    input_series:
      - series: 'up{job="bunker"}'
        values: 1 0 1 0x10
      - series: 'minio_cluster_health_status{job="bunker", server="a:9000"}'
        values: 1 0 1 0x10
    alert_rule_test:
      - alertname: BunkerUnreachable
        eval_time: 4m
        exp_alerts: []
      - alertname: BunkerUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: bunker, severity: critical }
            exp_annotations:
              summary: Prometheus cannot scrape Bunker. Check the server and the bearer token.
      - alertname: BunkerNotWritable
        eval_time: 2m
        exp_alerts: []
      - alertname: BunkerNotWritable
        eval_time: 4m
        exp_alerts:
          - exp_labels: { job: bunker, severity: critical }
            exp_annotations:
              summary: An erasure set has too few drives to take writes, or the cluster has not formed.

  - name: a set loses one drive, and then has two of the others replaced
    interval: 1m
    input_series:
      - series: 'minio_cluster_health_erasure_set_online_drives{job="bunker", pool="0", set="0"}'
        values: 4x20
      - series: 'minio_cluster_health_erasure_set_online_drives{job="bunker", pool="0", set="1"}'
        values: 4 3x20
      - series: 'minio_cluster_health_erasure_set_healing_drives{job="bunker", pool="0", set="0"}'
        values: 2x20
      - series: 'minio_cluster_health_erasure_set_healing_drives{job="bunker", pool="0", set="1"}'
        values: 0x9 2x10
      - series: 'minio_cluster_health_erasure_set_read_quorum{job="bunker", pool="0", set="0"}'
        values: 2x20
      - series: 'minio_cluster_health_erasure_set_read_quorum{job="bunker", pool="0", set="1"}'
        values: 2x20
      - series: 'minio_cluster_health_erasure_set_write_quorum{job="bunker", pool="0", set="0"}'
        values: 3x20
      - series: 'minio_cluster_health_erasure_set_write_quorum{job="bunker", pool="0", set="1"}'
        values: 3x20
      - series: 'minio_cluster_drive_offline_total{job="bunker", server="a:9000"}'
        values: 0 1x20
    alert_rule_test:
      - alertname: BunkerSetHasNoSpareDrive
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, pool: "0", set: "1" }
            exp_annotations:
              summary: Set 1 of pool 0 stops taking writes if one more drive fails.
      - alertname: BunkerSetNotReadable
        eval_time: 9m
        exp_alerts: []
      - alertname: BunkerSetNotReadable
        eval_time: 11m
        exp_alerts:
          - exp_labels: { job: bunker, severity: critical, pool: "0", set: "1" }
            exp_annotations:
              summary: Set 1 of pool 0 has too few drives to read its objects.

  - name: a single drive never had a spare
    interval: 1m
    input_series:
      - series: 'minio_cluster_health_erasure_set_online_drives{job="bunker", pool="0", set="0"}'
        values: 1x20
      - series: 'minio_cluster_health_erasure_set_write_quorum{job="bunker", pool="0", set="0"}'
        values: 1x20
      - series: 'minio_cluster_drive_offline_total{job="bunker", server="a:9000"}'
        values: 0x20
    alert_rule_test:
      - alertname: BunkerSetHasNoSpareDrive
        eval_time: 10m
        exp_alerts: []

  - name: one node is away, and one connection flaps
    interval: 1m
    input_series:
      - series: 'bunker_node_online{job="bunker", server="a:9000"}'
        values: 0x20
      - series: 'bunker_node_online{job="bunker", server="b:9000"}'
        values: 1x20
      - series: 'bunker_grid_reconnects_total{job="bunker", server="a:9000", peer="b:9000"}'
        values: 0+1x20
      - series: 'bunker_grid_reconnects_total{job="bunker", server="a:9000", peer="c:9000"}'
        values: 0x5 1x15
    alert_rule_test:
      - alertname: BunkerNodeOffline
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, server: "a:9000" }
            exp_annotations:
              summary: The node a:9000 does not answer.
      - alertname: BunkerGridUnstable
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, server: "a:9000", peer: "b:9000" }
            exp_annotations:
              summary: The connection from a:9000 to b:9000 keeps dropping.

  - name: an object is lost
    interval: 1m
    input_series:
      - series: 'bunker_heal_lost_objects_total{job="bunker", server="a:9000"}'
        values: 0x5 1x80
    alert_rule_test:
      - alertname: BunkerObjectsLost
        eval_time: 5m
        exp_alerts: []
      - alertname: BunkerObjectsLost
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: bunker, severity: critical, server: "a:9000" }
            exp_annotations:
              summary: Some objects have too few intact shards. The log of a:9000 names them.
      - alertname: BunkerObjectsLost
        eval_time: 80m
        exp_alerts: []

  - name: one drive of two is in trouble
    interval: 1m
    input_series:
      - series: 'bunker_drive_online{job="bunker", server="a:9000", drive="/d1"}'
        values: 0x20
      - series: 'bunker_drive_online{job="bunker", server="a:9000", drive="/d2"}'
        values: 1x20
      - series: 'minio_node_drive_errors_ioerror{job="bunker", server="a:9000", drive="/d1"}'
        values: 0x5 3x15
      - series: 'minio_node_drive_errors_ioerror{job="bunker", server="a:9000", drive="/d2"}'
        values: 7x20
      - series: 'minio_node_drive_free_bytes{job="bunker", server="a:9000", drive="/d1"}'
        values: 9x20
      - series: 'minio_node_drive_free_bytes{job="bunker", server="a:9000", drive="/d2"}'
        values: 11x20
      - series: 'minio_node_drive_total_bytes{job="bunker", server="a:9000", drive="/d1"}'
        values: 100x20
      - series: 'minio_node_drive_total_bytes{job="bunker", server="a:9000", drive="/d2"}'
        values: 100x20
    alert_rule_test:
      - alertname: BunkerDriveOffline
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, server: "a:9000", drive: /d1 }
            exp_annotations:
              summary: The drive /d1 of a:9000 is offline. The node's log says why.
      - alertname: BunkerDriveErrors
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, server: "a:9000", drive: /d1 }
            exp_annotations:
              summary: The drive /d1 of a:9000 returns I/O errors.
      - alertname: BunkerDriveAlmostFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, server: "a:9000", drive: /d1 }
            exp_annotations:
              summary: The drive /d1 of a:9000 is over 90% full.

  - name: one fill is stuck, one advances, and one never began
    interval: 1m
    input_series:
      - series: 'bunker_drive_filling{job="bunker", server="a:9000", drive="/d1"}'
        values: 1x40
      - series: 'bunker_drive_filling{job="bunker", server="a:9000", drive="/d2"}'
        values: 1x40
      - series: 'bunker_drive_filling{job="bunker", server="a:9000", drive="/d3"}'
        values: 1x40
      - series: 'bunker_fill_checked_objects{job="bunker", server="a:9000", drive="/d1"}'
        values: 500x40
      - series: 'bunker_fill_checked_objects{job="bunker", server="a:9000", drive="/d2"}'
        values: 0+1000x40
    alert_rule_test:
      - alertname: BunkerFillStalled
        eval_time: 29m
        exp_alerts: []
      - alertname: BunkerFillStalled
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, server: "a:9000", drive: /d1 }
            exp_annotations:
              summary: The filling of the drive /d1 of a:9000 makes no progress.
          - exp_labels: { job: bunker, severity: warning, server: "a:9000", drive: /d3 }
            exp_annotations:
              summary: The filling of the drive /d3 of a:9000 makes no progress.

  - name: repairs pile up in two ways, and writes under way do not count
    interval: 1m
    input_series:
      - series: 'bunker_drive_pending_writes{job="bunker", server="a:9000", drive="/d1"}'
        values: 5000x40
      - series: 'bunker_heal_queued_objects{job="bunker", server="b:9000"}'
        values: 5000x40
      - series: 'bunker_drive_pending_writes{job="bunker", server="c:9000", drive="/d1"}'
        values: 60x40
    alert_rule_test:
      - alertname: BunkerHealBacklog
        eval_time: 30m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, server: "a:9000" }
            exp_annotations:
              summary: Over 1,000 repairs have been waiting on a:9000 for half an hour.
          - exp_labels: { job: bunker, severity: warning, server: "b:9000" }
            exp_annotations:
              summary: Over 1,000 repairs have been waiting on b:9000 for half an hour.

  - name: usage grows old
    interval: 1m
    input_series:
      - series: 'bunker_usage_complete{job="bunker", server="a:9000"}'
        values: 1x130
      - series: 'minio_usage_last_activity_nano_seconds{job="bunker", server="a:9000"}'
        values: 0+60000000000x130
    alert_rule_test:
      - alertname: BunkerUsageStale
        eval_time: 100m
        exp_alerts: []
      - alertname: BunkerUsageStale
        eval_time: 125m
        exp_alerts:
          - exp_labels: { job: bunker, severity: info }
            exp_annotations:
              summary: The scanner's usage figures are incomplete or hours old.

  - name: requests begin to fail, and reads are slow while uploads may be
    interval: 1m
    input_series:
      - series: 'minio_s3_requests_total{job="bunker", server="a:9000", api="getobject"}'
        values: 0+1000x40
      - series: 'minio_s3_requests_5xx_errors_total{job="bunker", server="a:9000", api="getobject"}'
        values: 0+5x19 150+50x20
      - series: 'bunker_s3_first_byte_seconds_bucket{job="bunker", server="a:9000", api="getobject", le="1"}'
        values: 0+950x40
      - series: 'bunker_s3_first_byte_seconds_bucket{job="bunker", server="a:9000", api="getobject", le="2.5"}'
        values: 0+1000x40
      - series: 'bunker_s3_first_byte_seconds_bucket{job="bunker", server="a:9000", api="getobject", le="+Inf"}'
        values: 0+1000x40
      - series: 'bunker_s3_first_byte_seconds_bucket{job="bunker", server="b:9000", api="putobject", le="1"}'
        values: 0+950x40
      - series: 'bunker_s3_first_byte_seconds_bucket{job="bunker", server="b:9000", api="putobject", le="2.5"}'
        values: 0+1000x40
      - series: 'bunker_s3_first_byte_seconds_bucket{job="bunker", server="b:9000", api="putobject", le="+Inf"}'
        values: 0+1000x40
    alert_rule_test:
      - alertname: BunkerServerErrors
        eval_time: 19m
        exp_alerts: []
      - alertname: BunkerServerErrors
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning }
            exp_annotations:
              summary: Over 1% of S3 requests end in a 5xx status.
      - alertname: BunkerSlowReads
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, server: "a:9000" }
            exp_annotations:
              summary: Over 1% of reads through a:9000 wait more than a second for their first byte.

  - name: open files near their limit
    interval: 1m
    input_series:
      - series: 'minio_node_file_descriptor_open_total{job="bunker", server="a:9000"}'
        values: 700x9 900x10
      - series: 'minio_node_file_descriptor_limit_total{job="bunker", server="a:9000"}'
        values: 1000x20
    alert_rule_test:
      - alertname: BunkerFileLimitNear
        eval_time: 9m
        exp_alerts: []
      - alertname: BunkerFileLimitNear
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, server: "a:9000" }
            exp_annotations:
              summary: The node a:9000 has opened over 80% of the files that it may.

  - name: an event target fails until its queue is full
    interval: 1m
    input_series:
      - series: 'bunker_notify_target_failing{job="bunker", server="a:9000", target_id="main", target_name="webhook"}'
        values: 1x20
      - series: 'minio_notify_events_skipped_total{job="bunker", server="a:9000"}'
        values: 0x10 5x10
    alert_rule_test:
      - alertname: BunkerEventsDropped
        eval_time: 9m
        exp_alerts: []
      - alertname: BunkerEventTargetFailing
        eval_time: 9m
        exp_alerts:
          - exp_labels: { job: bunker, severity: warning, target_id: main, target_name: webhook }
            exp_annotations:
              summary: The event target main:webhook is failing, and its queue grows.
      - alertname: BunkerEventsDropped
        eval_time: 12m
        exp_alerts:
          - exp_labels: { job: bunker, severity: critical, server: "a:9000" }
            exp_annotations:
              summary: The node a:9000 has dropped bucket events. Its log says why.
