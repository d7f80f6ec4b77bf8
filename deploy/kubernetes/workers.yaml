# A StatefulSet, so that a restarted worker finds its state files. KEDA sets the replicas.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: weir-worker
spec:
  serviceName: weir-worker
  podManagementPolicy: Parallel
  # In an update, a worker gets its tasks back before the next one leaves.
  minReadySeconds: 30
  selector:
    matchLabels: { app.kubernetes.io/name: weir, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: weir, app.kubernetes.io/component: worker }
    spec:
      # On SIGTERM it commits and hands its tasks back. This is longer than it waits for that.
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
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: weir, app.kubernetes.io/component: worker }
      containers:
        - name: weir
          image: weir
          args: [worker, --host, 0.0.0.0, --port, '9991']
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
          # Ready from joining the queue until SIGTERM.
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: '1', memory: 1Gi }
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
  # State files are a cache of the changelogs, and those of a worker that has left go stale.
  persistentVolumeClaimRetentionPolicy: { whenScaled: Delete, whenDeleted: Delete }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 20Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: weir-worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: weir, app.kubernetes.io/component: worker }
  ports:
    - { name: http, port: 9991, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: weir-worker
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: weir, app.kubernetes.io/component: worker }
