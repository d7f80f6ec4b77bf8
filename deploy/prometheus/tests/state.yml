# Apart from alerts.yml, because these cases span days. A sample is an hour.
rule_files: [../rules.yml]
evaluation_interval: 1h
group_eval_order: [weir, weir-state]

tests:
  - name: only state that is large and beyond its earlier peaks is an alert, and is counted once
    interval: 1h
    input_series:
      - series: weir_state_bytes{job="weir-supervisor", fleet="a", processor="leaks"}
        values: 0+134217728x71
      - series: weir_state_bytes{job="weir-worker", fleet="a", processor="leaks"}
        values: 0+134217728x71
      - series: weir_state_bytes{job="weir-supervisor", fleet="a", processor="daily_windows"}
        values: 0+134217728x23 0+134217728x23 0+134217728x23
      - series: weir_state_bytes{job="weir-supervisor", fleet="a", processor="large"}
        values: 9000000000+1000000x71
      - series: weir_state_bytes{job="weir-supervisor", fleet="a", processor="small"}
        values: 0+1000000x71
    alert_rule_test:
      - alertname: WeirStateGrowing
        eval_time: 68h
        exp_alerts:
          - exp_labels: { severity: warning, fleet: a, processor: leaks }
            exp_annotations: { summary: The state of leaks has grown to 8.5GiB. }
