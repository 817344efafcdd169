# Any node answers for the whole cluster, so each job has one target: a load balancer, or else one of the nodes.
# bunker.token holds the bearer_token that `mc admin prometheus generate ALIAS` prints.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: bunker
    metrics_path: /minio/v2/metrics/cluster
    authorization: &token
      credentials_file: bunker.token
    static_configs: &targets
      - targets: ["localhost:9000"]

  - job_name: bunker-bucket
    metrics_path: /minio/v2/metrics/bucket
    scrape_interval: 1m
    authorization: *token
    static_configs: *targets

  - job_name: bunker-resource
    metrics_path: /minio/v2/metrics/resource
    scrape_interval: 1m
    authorization: *token
    static_configs: *targets
