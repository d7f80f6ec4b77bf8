# For Weir on machines: prometheus --config.file deploy/prometheus/prometheus.yml
# The rules and dashboards need these two job names, and the label `fleet` on both.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: weir-supervisor
    static_configs:
      - targets: ['127.0.0.1:9991']
    relabel_configs: &fleet
      - { target_label: fleet, replacement: main }

  - job_name: weir-worker
    file_sd_configs:
      - files: [workers.yml]
    relabel_configs: *fleet
