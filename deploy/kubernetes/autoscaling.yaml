apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: weir-worker
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: StatefulSet, name: weir-worker }
  # With two, one is there to take the tasks of the other.
  minReplicaCount: 2
  # Weir asks for one more at a time, and by default Kubernetes ignores a change of under a tenth.
  maxReplicaCount: 10
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        # The metric is damped already. This only rides out the start of a supervisor.
        scaleDown:
          stabilizationWindowSeconds: 60
          policies:
            - { type: Pods, value: 1, periodSeconds: 60 }
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus-operated.monitoring:9090
        query: max(weir_workers_desired{fleet="weir"})
        threshold: '1'
        # While the supervisor is away the workers stay as they are. No answer does not mean none.
        ignoreNullValues: 'false'
