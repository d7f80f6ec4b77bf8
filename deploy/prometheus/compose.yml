# For compose.yaml. A service's name resolves to all its replicas, so new workers are found.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: weir-supervisor
    static_configs:
      - targets: ['supervisor:9991']
    relabel_configs: &fleet
      - { target_label: fleet, replacement: main }

  - job_name: weir-worker
    dns_sd_configs:
      - { names: [worker], type: A, port: 9991, refresh_interval: 15s }
    relabel_configs: *fleet
