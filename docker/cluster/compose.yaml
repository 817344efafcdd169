# Four nodes behind nginx, with Prometheus and Grafana. Build the image first: see docs/deployment.md.
x-node: &node
  image: bunker
  command: server http://bunker{1...4}:9000/data
  environment:
    BUNKER_ROOT_USER: ${BUNKER_ROOT_USER:?Set the root user}
    BUNKER_ROOT_PASSWORD: ${BUNKER_ROOT_PASSWORD:?Set the root password}
    BUNKER_DEFAULT_BUCKETS: ${BUNKER_DEFAULT_BUCKETS:-}
    BUNKER_TRUSTED_PROXIES: 172.28.90.10
    # nginx serves the metrics only on a port that is not published.
    BUNKER_PROMETHEUS_AUTH_TYPE: public
  restart: unless-stopped
  stop_grace_period: 40s

# nginx looks names up only when it starts, so the nodes keep their addresses.
services:
  bunker1:
    <<: *node
    hostname: bunker1
    networks: { default: { ipv4_address: 172.28.90.11 } }
    volumes: ["data1:/data"]

  bunker2:
    <<: *node
    hostname: bunker2
    networks: { default: { ipv4_address: 172.28.90.12 } }
    volumes: ["data2:/data"]

  bunker3:
    <<: *node
    hostname: bunker3
    networks: { default: { ipv4_address: 172.28.90.13 } }
    volumes: ["data3:/data"]

  bunker4:
    <<: *node
    hostname: bunker4
    networks: { default: { ipv4_address: 172.28.90.14 } }
    volumes: ["data4:/data"]

  nginx:
    image: nginx:stable-alpine
    depends_on: [bunker1, bunker2, bunker3, bunker4]
    networks: { default: { ipv4_address: 172.28.90.10 } }
    ports: ["9000:9000", "9001:9001"]
    volumes: ["./nginx.conf:/etc/nginx/nginx.conf:ro"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?Set a password for the Grafana user admin}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/datasource.yml:/etc/grafana/provisioning/datasources/bunker.yml:ro
      - ../grafana/provider.yml:/etc/grafana/provisioning/dashboards/bunker.yml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/bunker.json:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

networks:
  default:
    ipam:
      config:
        - subnet: 172.28.90.0/24
          ip_range: 172.28.90.128/25

volumes:
  data1:
  data2:
  data3:
  data4:
  prometheus:
  grafana:
