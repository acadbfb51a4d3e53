# Nothing outside the cluster's own network namespace can reach this server.
apiVersion: v1
kind: Config
current-context: test
contexts:
  - { name: test, context: { cluster: test, user: test } }
clusters:
  - name: test
    cluster: { server: "https://192.0.2.1:6443", insecure-skip-tls-verify: true }
users:
  - { name: test, user: { token: test } }
