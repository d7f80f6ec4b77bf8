# promtool test rules deploy/prometheus/tests/*.yml
# A sample is a minute. Where a case asks what is firing, it lists all that is.
rule_files: [../rules.yml]
evaluation_interval: 1m
group_eval_order: [weir, weir-state]

tests:
  - name: quiet, busy, and working off a backlog of old records, with no alert at any time
    interval: 1m
    input_series:
      - &supervisor { series: 'up{job="weir-supervisor", fleet="a"}', values: 1x60 }
      - &workers { series: 'weir_workers{job="weir-supervisor", fleet="a"}', values: 1x60 }
      - &depth { series: 'weir_queue_depth{job="weir-supervisor", fleet="a"}', values: 4x60 }
      # It falls quiet, and much later gets one record that is too old to move the watermark.
      - series: weir_records_in_total{job="weir-supervisor", fleet="a", processor="quiet"}
        values: 0+600x10 6000x24 6001x24
      - series: weir_watermark_timestamp_seconds{job="weir-supervisor", fleet="a", processor="quiet"}
        values: 0+60x10 600x49
      - series: weir_lag_records{job="weir-supervisor", fleet="a", processor="quiet"}
        values: 2x60
      # Its lag is large and grows, but is a few seconds' work.
      - series: weir_records_in_total{job="weir-supervisor", fleet="a", processor="busy"}
        values: 0+600000x60
      - series: weir_lag_records{job="weir-supervisor", fleet="a", processor="busy"}
        values: 20000+100x60
      - series: weir_rejects_total{job="weir-supervisor", fleet="a", processor="busy", reason="late"}
        values: 0+3000x60
      - series: weir_records_in_total{job="weir-supervisor", fleet="a", processor="replay"}
        values: 0+60000x60
      - series: weir_lag_records{job="weir-supervisor", fleet="a", processor="replay"}
        values: 9000000-60000x60
      - series: weir_watermark_timestamp_seconds{job="weir-supervisor", fleet="a", processor="replay"}
        values: -900000+1x60
    promql_expr_test:
      - &never_any
        expr: count by (alertname) (count_over_time(ALERTS{alertstate="firing"}[1h]))
        eval_time: 1h
        exp_samples: []

  - name: a restart of the supervisor, a worker that dies once, and a new worker are no alert
    interval: 1m
    input_series:
      - { series: 'up{job="weir-supervisor", fleet="a"}', values: 1x9 0 0 1x48 }
      - {
          series: 'weir_workers{job="weir-supervisor", fleet="a"}',
          values: 1x9 stale _ 1x17 0 1x29,
        }
      - { series: 'weir_queue_depth{job="weir-supervisor", fleet="a"}', values: 4x9 stale _ 4x48 }
      - series: weir_tasks{job="weir-supervisor", fleet="a", processor="p", state="failed"}
        values: 0x29 4 0x29
      - series: weir_tasks{job="weir-supervisor", fleet="a", processor="p", state="restoring"}
        values: 0x30 4x9 0x19
      - series: weir_task_restarts_total{job="weir-supervisor", fleet="a", processor="p"}
        values: 0x29 4x30
    promql_expr_test: [*never_any]

  - name: a task that stays failed, and one that is running whenever it is scraped
    interval: 1m
    input_series:
      - *supervisor
      - *workers
      - series: weir_tasks{job="weir-supervisor", fleet="a", processor="stuck", state="failed"}
        values: 1x10 0x10
      - series: weir_task_restarts_total{job="weir-supervisor", fleet="a", processor="stuck"}
        values: 0 1x19
      - series: weir_tasks{job="weir-supervisor", fleet="a", processor="loops", state="failed"}
        values: 0x20
      - series: weir_task_restarts_total{job="weir-supervisor", fleet="a", processor="loops"}
        values: 0+2x20
    promql_expr_test:
      - expr: &firing count by (alertname, fleet, processor) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="WeirProcessorFailed", fleet="a", processor="stuck"}', value: 1 }
          - { labels: '{alertname="WeirProcessorFailed", fleet="a", processor="loops"}', value: 1 }
    alert_rule_test:
      - alertname: WeirProcessorFailed
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, fleet: a, processor: loops }
            exp_annotations: { summary: A task of loops keeps failing. }

  - name: tasks that do not start
    interval: 1m
    input_series:
      - *supervisor
      - *workers
      - series: weir_tasks{job="weir-supervisor", fleet="a", processor="p", state="pending"}
        values: 1x9 0x9
      - series: weir_tasks{job="weir-supervisor", fleet="a", processor="p", state="restoring"}
        values: 0x9 1x9
    promql_expr_test:
      - expr: *firing
        eval_time: 16m
        exp_samples:
          - { labels: '{alertname="WeirTasksNotStarting", fleet="a", processor="p"}', value: 1 }

  - name: lag that grows or stands, counted once though it is reported twice
    interval: 1m
    input_series:
      - *supervisor
      - *workers
      - series: weir_records_in_total{job="weir-supervisor", fleet="a", processor="slow"}
        values: 0+600x20
      - series: weir_lag_records{job="weir-supervisor", fleet="a", processor="slow", partition="0"}
        values: 2000+100x20
      - series: weir_lag_records{job="weir-worker", fleet="a", processor="slow", partition="0"}
        values: 2000+100x20
      - series: weir_lag_records{job="weir-supervisor", fleet="a", processor="slow", partition="1"}
        values: 500x20
      - series: weir_records_in_total{job="weir-supervisor", fleet="a", processor="hung"}
        values: 600x20
      - series: weir_lag_records{job="weir-supervisor", fleet="a", processor="hung"}
        values: 7000x20
    alert_rule_test:
      - alertname: WeirLagGrowing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, fleet: a, processor: slow }
            exp_annotations: { summary: 'slow is 4.5k records behind, and not catching up.' }
          - exp_labels: { severity: warning, fleet: a, processor: hung }
            exp_annotations: { summary: 'hung is 7k records behind, and not catching up.' }

  - name: one partition holds the watermark while records come in
    interval: 1m
    input_series:
      - *supervisor
      - *workers
      - series: weir_records_in_total{job="weir-supervisor", fleet="a", processor="p"}
        values: 0+600x30
      - series: weir_watermark_timestamp_seconds{job="weir-supervisor", fleet="a", processor="p", partition="0"}
        values: 0+60x30
      - series: weir_watermark_timestamp_seconds{job="weir-supervisor", fleet="a", processor="p", partition="1"}
        values: 0+60x5 300x19 1560+60x4
    promql_expr_test:
      - expr: *firing
        eval_time: 22m
        exp_samples:
          - { labels: '{alertname="WeirWatermarkStalled", fleet="a", processor="p"}', value: 1 }
      - { expr: *firing, eval_time: 27m, exp_samples: [] }

  - name: rejects are a share of the input, which two workers and the supervisor report
    interval: 1m
    input_series:
      - *supervisor
      - *workers
      - series: weir_records_in_total{job="weir-supervisor", fleet="a", processor="p"}
        values: 0+1000x20
      - series: weir_records_in_total{job="weir-worker", instance="0", fleet="a", processor="p"}
        values: 0+400x20
      - series: weir_records_in_total{job="weir-worker", instance="1", fleet="a", processor="p"}
        values: 0+600x20
      - series: weir_rejects_total{job="weir-supervisor", fleet="a", processor="p", reason="error"}
        values: 0+50x20
      - series: weir_rejects_total{job="weir-worker", instance="1", fleet="a", processor="p", reason="error"}
        values: 0+50x20
      - series: weir_rejects_total{job="weir-supervisor", fleet="a", processor="p", reason="late"}
        values: 0+5x20
    alert_rule_test:
      - alertname: WeirRejectsHigh
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, fleet: a, processor: p, reason: error }
            exp_annotations: { summary: p rejects 5% of its input as error. }

  - name: with the supervisor down, the workers' own figures raise the alerts
    interval: 1m
    input_series:
      - { series: 'up{job="weir-supervisor", fleet="a"}', values: 1 0x29 }
      - { series: 'weir_workers{job="weir-supervisor", fleet="a"}', values: 1 stale }
      - &worker { series: 'up{job="weir-worker", fleet="a"}', values: 1x60 }
      - series: weir_records_in_total{job="weir-supervisor", fleet="a", processor="p"}
        values: 0 stale
      - &worker_reads
        series: weir_records_in_total{job="weir-worker", fleet="a", processor="p"}
        values: 0+600x60
      - series: weir_tasks{job="weir-worker", fleet="a", processor="p", state="failed"}
        values: 1x30
      - series: weir_lag_records{job="weir-worker", fleet="a", processor="p"}
        values: 0+1000x30
      - series: weir_watermark_timestamp_seconds{job="weir-worker", fleet="a", processor="p"}
        values: 60x30
      - series: weir_rejects_total{job="weir-worker", fleet="a", processor="p", reason="late"}
        values: 0+60x30
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="WeirSupervisorDown", fleet="a"}', value: 1 }
          - { labels: '{alertname="WeirProcessorFailed", fleet="a", processor="p"}', value: 1 }
          - { labels: '{alertname="WeirLagGrowing", fleet="a", processor="p"}', value: 1 }
          - { labels: '{alertname="WeirWatermarkStalled", fleet="a", processor="p"}', value: 1 }
          - { labels: '{alertname="WeirRejectsHigh", fleet="a", processor="p"}', value: 1 }

  - name: with Redis away, the supervisor's old figures raise no alert about a processor
    interval: 1m
    input_series:
      - *supervisor
      - *workers
      - *worker
      - *worker_reads
      - series: weir_records_in_total{job="weir-supervisor", fleet="a", processor="p"}
        values: 0x30
      - series: weir_lag_records{job="weir-supervisor", fleet="a", processor="p"}
        values: 0+600x30
      - series: weir_lag_records{job="weir-worker", fleet="a", processor="p"}
        values: 0x30
      - series: weir_watermark_timestamp_seconds{job="weir-supervisor", fleet="a", processor="p"}
        values: 0x30
      - series: weir_watermark_timestamp_seconds{job="weir-worker", fleet="a", processor="p"}
        values: 0+60x30
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="WeirSupervisorOutOfTouch", fleet="a"}', value: 1 }

  - name: no workers, in each way that it shows, beside a healthy fleet and one with nothing to run
    interval: 1m
    input_series:
      - *supervisor
      - *workers
      - *depth
      - { series: 'up{job="weir-supervisor", fleet="empty"}', values: 1x10 }
      - { series: 'weir_workers{job="weir-supervisor", fleet="empty"}', values: 0x10 }
      - { series: 'weir_queue_depth{job="weir-supervisor", fleet="empty"}', values: 0x10 }
      - { series: 'up{job="weir-supervisor", fleet="waits"}', values: 1x10 }
      - { series: 'weir_workers{job="weir-supervisor", fleet="waits"}', values: 0x10 }
      - { series: 'weir_queue_depth{job="weir-supervisor", fleet="waits"}', values: 4x10 }
      - { series: 'up{job="weir-supervisor", fleet="down"}', values: 0x10 }
      - { series: 'up{job="weir-worker", fleet="down"}', values: 0x10 }
      - { series: 'up{job="weir-supervisor", fleet="gone"}', values: 1 stale }
      - { series: 'weir_workers{job="weir-supervisor", fleet="gone"}', values: 1 stale }
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="WeirNoWorkers", fleet="waits"}', value: 1 }
          - { labels: '{alertname="WeirNoWorkers", fleet="down"}', value: 1 }
          - { labels: '{alertname="WeirSupervisorDown", fleet="down"}', value: 1 }
          - { labels: '{alertname="WeirNoWorkers", fleet="gone"}', value: 1 }
          - { labels: '{alertname="WeirSupervisorDown", fleet="gone"}', value: 1 }

  - name: targets under another job name are not found
    interval: 1m
    input_series:
      - { series: 'up{job="weir"}', values: 1x10 }
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="WeirNotScraped"}', value: 1 }
