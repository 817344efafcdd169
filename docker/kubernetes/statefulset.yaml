apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: bunker
spec:
  # It must match the range in the arguments, which is fixed once the drives are formatted.
  replicas: 4
  serviceName: bunker-peers
  # No node is ready alone.
  podManagementPolicy: Parallel
  # A restarted node gets time to catch up before the next one stops.
  minReadySeconds: 30
  selector:
    matchLabels:
      app.kubernetes.io/name: bunker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: bunker
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: bunker
      containers:
        - name: bunker
          image: bunker
          args: [server, --json, "http://bunker-{0...3}.bunker-peers:9000/data"]
          envFrom:
            - secretRef: { name: bunker }
          ports:
            - { name: s3, containerPort: 9000 }
            - { name: console, containerPort: 9001 }
          # A node opens its port only once its own name resolves.
          startupProbe:
            httpGet: { path: /minio/health/live, port: s3 }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /minio/health/live, port: s3 }
            timeoutSeconds: 5
            failureThreshold: 6
          # The read quorum, so that a cluster that cannot take writes still serves reads.
          readinessProbe:
            httpGet: { path: /minio/health/cluster/read, port: s3 }
            periodSeconds: 5
            timeoutSeconds: 5
          lifecycle:
            # The service stops sending requests here before the port closes.
            preStop:
              exec: { command: [sleep, "5"] }
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 100Gi }
