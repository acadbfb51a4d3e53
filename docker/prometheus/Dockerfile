# The configuration is copied, not mounted, since Prometheus's user may not read the checkout.
ARG PROMETHEUS_IMAGE=prom/prometheus:v3.5.0
FROM ${PROMETHEUS_IMAGE}
COPY --chown=65534:65534 prometheus.yml alerts.yml /etc/prometheus/
