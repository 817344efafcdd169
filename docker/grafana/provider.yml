apiVersion: 1
providers:
  - name: Bunker
    type: file
    options:
      path: /etc/grafana/dashboards
