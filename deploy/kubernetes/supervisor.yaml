# It runs what the catalog has, and `weir apply` changes that. Tasks go on while it is away.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: weir-supervisor
spec:
  # A second one would only take over from the first.
  replicas: 1
  serviceName: weir-supervisor
  # With the default, a pod that is not ready is never replaced by an update.
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: weir, app.kubernetes.io/component: supervisor }
  template:
    metadata:
      labels: { app.kubernetes.io/name: weir, app.kubernetes.io/component: supervisor }
    spec:
      # Longer than Weir takes to stop.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: weir
          image: weir
          args: [run, --no-deploy, --workers, '0', --host, 0.0.0.0]
          env:
            - { name: WEIR_SETTINGS, value: /etc/weir/weir.yaml }
          envFrom:
            - secretRef: { name: weir-secrets }
          ports:
            - { name: http, containerPort: 9991 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          # It does not ask Kafka or Redis, so their outages restart nothing.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Ready once every task has restored its state or failed.
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/weir }
            - { name: settings, mountPath: /etc/weir, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: settings, configMap: { name: weir-settings } }
        - { name: tmp, emptyDir: {} }
  # The views' files. They can be made again from their topics.
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: weir-supervisor
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: weir, app.kubernetes.io/component: supervisor }
  ports:
    - { name: http, port: 9991, targetPort: http }
