apiVersion: 1
providers:
  - name: Meshyard
    type: file
    options: { path: /etc/grafana/dashboards }
