global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # One job for each mesh, with all of its replicas.
  - job_name: meshyard
    static_configs:
      - targets: ['router:9464', 'router-2:9464', 'consumers:9464']
