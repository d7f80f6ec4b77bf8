# A task's figures arrive twice: from its worker, and from the supervisor. Each record below takes
# one of the two and never their sum, so the alerts also work while either is missing.
groups:
  - name: weir
    rules:
      - record: processor_state:weir_tasks:sum
        expr: max without (job) (sum by (fleet, job, processor, state) (weir_tasks))

      - record: processor:weir_task_restarts:rate3m
        expr: |
          max without (job) (sum by (fleet, job, processor) (rate(weir_task_restarts_total[3m])))

      - record: processor:weir_records_in:rate5m
        expr: |
          max without (job) (sum by (fleet, job, processor) (rate(weir_records_in_total[5m])))

      - record: processor_reason:weir_rejects:ratio_rate15m
        expr: |
          max without (job) (sum by (fleet, job, processor, reason) (rate(weir_rejects_total[15m])))
          / ignoring (reason) group_left
          max without (job) (sum by (fleet, job, processor) (rate(weir_records_in_total[15m])))

      # Of two reports, the one with the lower lag and the higher watermark is the newer.
      - record: processor:weir_lag_records:sum
        expr: |
          sum by (fleet, processor) (min by (fleet, processor, stage, partition) (weir_lag_records))

      - record: processor:weir_watermark_timestamp_seconds:min
        expr: |
          min by (fleet, processor) (
            max by (fleet, processor, stage, partition) (weir_watermark_timestamp_seconds)
          )

      # Discovery drops the targets of what is gone, so a fleet is remembered for an hour.
      - record: fleet:weir_known:group
        expr: group by (fleet) (max_over_time(up{job=~"weir-supervisor|weir-worker"}[1h]))

      - alert: WeirNoWorkers
        expr: |
          max by (fleet) (weir_queue_depth > 0 and weir_workers == 0)
          or (
            fleet:weir_known:group
            unless on (fleet) weir_workers
            unless on (fleet) up{job="weir-worker"} == 1
          )
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: 'No worker runs the tasks of {{ $labels.fleet }}.'

      # A task that fails again and again is not `failed` at every scrape.
      - alert: WeirProcessorFailed
        expr: |
          max without (state) (max_over_time(processor_state:weir_tasks:sum{state="failed"}[3m])) > 0
          or processor:weir_task_restarts:rate3m > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'A task of {{ $labels.processor }} keeps failing.'

      - alert: WeirNotScraped
        expr: absent(fleet:weir_known:group)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Prometheus knows of no supervisor and no worker.

      - alert: WeirSupervisorDown
        expr: fleet:weir_known:group unless on (fleet) weir_workers
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The supervisor of {{ $labels.fleet }} gives no figures.'

      - alert: WeirSupervisorOutOfTouch
        expr: |
          sum by (fleet) (rate(weir_records_in_total{job="weir-worker"}[5m])) > 0
          and sum by (fleet) (rate(weir_records_in_total{job="weir-supervisor"}[5m])) == 0
          and on (fleet) weir_workers
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The supervisor of {{ $labels.fleet }} does not hear what its workers do.'

      - alert: WeirTasksNotStarting
        expr: sum without (state) (processor_state:weir_tasks:sum{state=~"pending|restoring"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Tasks of {{ $labels.processor }} are still pending or restoring.'

      # A busy processor always has some lag, and one that works off a backlog needs no help.
      - alert: WeirLagGrowing
        expr: |
          processor:weir_lag_records:sum > 1000
          and deriv(processor:weir_lag_records:sum[10m]) >= 0
          unless processor:weir_lag_records:sum < 60 * processor:weir_records_in:rate5m
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.processor }} is {{ $value | humanize }} records behind, and not catching up.'

      # The delay is no guide: it also grows on a quiet topic, and is large in a replay.
      - alert: WeirWatermarkStalled
        expr: |
          changes(processor:weir_watermark_timestamp_seconds:min[5m]) == 0
          and processor:weir_records_in:rate5m > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.processor }} reads records, but its watermark stands still.'

      - alert: WeirRejectsHigh
        expr: processor_reason:weir_rejects:ratio_rate15m > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.processor }} rejects {{ $value | humanizePercentage }} of its input as {{ $labels.reason }}.'

  # Apart and less often, since it reads a week of samples.
  - name: weir-state
    interval: 2m
    rules:
      - record: processor:weir_state_bytes:sum
        expr: |
          sum by (fleet, processor) (max by (fleet, processor, stage, partition) (weir_state_bytes))

      # State that fills and empties with its windows stays below its earlier peaks.
      - alert: WeirStateGrowing
        expr: |
          processor:weir_state_bytes:sum > 2 ^ 30
          and processor:weir_state_bytes:sum
            > 1.05 * max_over_time(processor:weir_state_bytes:sum[7d] offset 12h)
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: 'The state of {{ $labels.processor }} has grown to {{ $value | humanize1024 }}B.'
