# One agent on each node. A node's identity is not in here: put the folder that `selectcast issue` makes for it at
# /var/lib/selectcast, owned by 7654:7654, and then label the node selectcast/enrolled=true. See docs/deploy.md.
apiVersion: v1
kind: Namespace
metadata:
  name: selectcast
  labels:
    # The lower levels forbid the host's network and its folders.
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: selectcast
  namespace: selectcast
data:
  agent.yaml: |
    # Any members, the same for every node. Through a Service, two groups of new agents might never meet.
    join: [10.0.0.1, 10.0.0.2]
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: selectcast
  namespace: selectcast
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: selectcast }
  template:
    metadata:
      labels: { app.kubernetes.io/name: selectcast }
    spec:
      nodeSelector: { selectcast/enrolled: "true" }
      tolerations: [{ operator: Exists }]
      # Agents outside the cluster dial the node's address.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      # Makes the pod's first process one that reaps what handlers leave behind.
      shareProcessNamespace: true
      automountServiceAccountToken: false
      # Links to a Service called selectcast would add SELECTCAST_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 7654
        runAsGroup: 7654
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: agent
          image: selectcast:0.1.0
          args: [agent]
          env:
            - { name: SELECTCAST_DIR, value: /var/lib/selectcast }
            - { name: SELECTCAST_CONFIG, value: /etc/selectcast/agent.yaml }
            - { name: SELECTCAST_METRICS, value: ":9654" }
            - { name: SELECTCAST_ADVERTISE, valueFrom: { fieldRef: { fieldPath: status.hostIP } } }
          ports:
            - { name: fleet, containerPort: 7654 }
            - { name: metrics, containerPort: 9654 }
          readinessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          # Not /healthz: a restart mends neither a fleet that is out of reach nor an expired certificate.
          livenessProbe:
            httpGet: { path: /metrics, port: metrics }
            initialDelaySeconds: 30
            periodSeconds: 20
            timeoutSeconds: 10
          resources:
            requests: { cpu: 20m, memory: 96Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: folder, mountPath: /var/lib/selectcast }
            - { name: config, mountPath: /etc/selectcast, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: folder, hostPath: { path: /var/lib/selectcast, type: Directory } }
        - { name: config, configMap: { name: selectcast } }
        - { name: tmp, emptyDir: { sizeLimit: 64Mi } }
