# Four peers over mutual TLS. docs/guides/kubernetes.md has the steps.
apiVersion: v1
kind: Service
metadata:
  name: dsadmm
  labels:
    app.kubernetes.io/name: dsadmm
spec:
  # Headless: each pod has a name, dsadmm-N.dsadmm, that follows it to a new address.
  clusterIP: None
  # Neighbours find a restarted peer without waiting for its readiness probe.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: dsadmm
  ports:
    - { name: grpc, port: 7070 }
    - { name: metrics, port: 9470 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dsadmm
spec:
  serviceName: dsadmm
  replicas: 4
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: dsadmm
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dsadmm
    spec:
      automountServiceAccountToken: false
      # Their names would start with DSADMM_, like the peer's options.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: peer
          image: dsadmm:local
          env:
            - name: POD
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - { name: DSADMM_TLS_DIR, value: /tls }
            - { name: DSADMM_TLS_CA, value: /ca/ca.crt } # the peer looks for ca.crl beside it
          ports:
            - { name: grpc, containerPort: 7070 }
            - { name: metrics, containerPort: 9470 }
          # Kubernetes's own gRPC probe can't present a certificate.
          readinessProbe: &probe
            exec:
              command: [python, /opt/dsadmm/docker/healthcheck.py]
            periodSeconds: 15
            timeoutSeconds: 15
          livenessProbe:
            <<: *probe
            failureThreshold: 8 # two minutes: a restart costs the job some rounds
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 2Gi } # for a shard of up to 600 MB
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: state, mountPath: /state }
            # No subPath here, so that a new revocation list reaches a running pod.
            - { name: ca, mountPath: /ca }
            # The secret holds every peer's key. A container is shown only its own.
            - { name: tls, mountPath: /tls/tls.crt, subPathExpr: $(POD).crt }
            - { name: tls, mountPath: /tls/tls.key, subPathExpr: $(POD).key }
      volumes:
        - name: ca
          secret:
            secretName: dsadmm-peers
            optional: true # a CA of your own may have no list
            items:
              - { key: ca.crt, path: ca.crt }
              - { key: ca.crl, path: ca.crl }
        - name: tls
          secret: { secretName: dsadmm-peers, defaultMode: 0440 }
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
