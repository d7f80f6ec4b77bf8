# kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
# The query in autoscaling.yaml names it too.
namespace: weir
resources:
  - supervisor.yaml
  - workers.yaml
  - monitoring.yaml
  - autoscaling.yaml
images:
  - { name: weir, newName: registry.example.com/weir, newTag: 0.1.0 }
# The generated name holds a hash, so a change of settings replaces the pods.
configMapGenerator:
  - name: weir-settings
    files: [weir.yaml]
