# A pod to run `dsadmm` in, inside the cluster's network. It does nothing by itself.
apiVersion: v1
kind: Pod
metadata:
  name: dsadmm-operator
spec:
  automountServiceAccountToken: false
  enableServiceLinks: false
  terminationGracePeriodSeconds: 1
  securityContext:
    runAsNonRoot: true
    fsGroup: 10001
    seccompProfile: { type: RuntimeDefault }
  containers:
    - name: operator
      image: dsadmm:local
      command: [sleep, infinity]
      env:
        - { name: DSADMM_TLS_DIR, value: /tls }
      resources:
        requests: { cpu: 100m, memory: 256Mi }
        limits: { memory: 4Gi } # it holds the whole of a file that it distributes
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: tls, mountPath: /tls } # with ca.crl, and kept up to date while the pod runs
  volumes:
    - name: tls
      secret: { secretName: dsadmm-operator, defaultMode: 0440 }
