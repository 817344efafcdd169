# Any node answers for the whole cluster, so each job has one target: the port that nginx keeps for metrics.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: bunker
    metrics_path: /minio/v2/metrics/cluster
    static_configs: &targets
      - targets: ["nginx:9100"]

  - job_name: bunker-bucket
    metrics_path: /minio/v2/metrics/bucket
    static_configs: *targets
