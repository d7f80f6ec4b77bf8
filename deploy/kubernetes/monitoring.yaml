# For the Prometheus Operator. It finds the supervisor and every worker, ready or not.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: weir
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: weir }
  podMetricsEndpoints:
    - port: http
      interval: 15s
      # The labels that the rules and dashboards need.
      relabelings:
        - sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
          targetLabel: job
          replacement: weir-$1
        - sourceLabels: [__meta_kubernetes_namespace]
          targetLabel: fleet
