# Four sites on a Docker Swarm, over mutual TLS. docs/guides/swarm.md has the steps.
# Replicas of one service would share their secrets, so each site is a service of its own.
version: "3.8"

x-peer: &peer
  image: ${DSADMM_IMAGE:-dsadmm:local}
  environment:
    DSADMM_TLS_DIR: /run/secrets
    DSADMM_DATA: /data/rows
  networks:
    peers:
      aliases: [peer] # the name that docker/prometheus/prometheus.yml looks up
  healthcheck:
    interval: 5s # a task enters DNS only once it has passed a check
  read_only: true
  cap_drop: [ALL]

x-key: &key { target: tls.key, uid: "10001", mode: 0400 }
x-rows: &rows { type: bind, target: /data/rows, read_only: true }

services:
  site-a:
    <<: *peer
    secrets:
      - ca.crt
      - ca.crl
      - { source: site-a.crt, target: tls.crt }
      - { <<: *key, source: site-a.key }
    volumes:
      - site-a:/state
      - { <<: *rows, source: "${DATA_DIR:-/srv/dsadmm}/site-a" }
    deploy:
      endpoint_mode: dnsrr
      placement: { constraints: [node.labels.dsadmm.site-a == true] }

  site-b:
    <<: *peer
    secrets:
      - ca.crt
      - ca.crl
      - { source: site-b.crt, target: tls.crt }
      - { <<: *key, source: site-b.key }
    volumes:
      - site-b:/state
      - { <<: *rows, source: "${DATA_DIR:-/srv/dsadmm}/site-b" }
    deploy:
      endpoint_mode: dnsrr
      placement: { constraints: [node.labels.dsadmm.site-b == true] }

  site-c:
    <<: *peer
    secrets:
      - ca.crt
      - ca.crl
      - { source: site-c.crt, target: tls.crt }
      - { <<: *key, source: site-c.key }
    volumes:
      - site-c:/state
      - { <<: *rows, source: "${DATA_DIR:-/srv/dsadmm}/site-c" }
    deploy:
      endpoint_mode: dnsrr
      placement: { constraints: [node.labels.dsadmm.site-c == true] }

  site-d:
    <<: *peer
    secrets:
      - ca.crt
      - ca.crl
      - { source: site-d.crt, target: tls.crt }
      - { <<: *key, source: site-d.key }
    volumes:
      - site-d:/state
      - { <<: *rows, source: "${DATA_DIR:-/srv/dsadmm}/site-d" }
    deploy:
      endpoint_mode: dnsrr
      placement: { constraints: [node.labels.dsadmm.site-d == true] }

networks:
  peers:
    attachable: true # for the operator's container
    internal: true

volumes: { site-a: {}, site-b: {}, site-c: {}, site-d: {} }

secrets:
  ca.crt: { file: ../../pki/ca.crt }
  # A secret can't change, so each new revocation list needs a name of its own.
  ca.crl: { file: ../../pki/ca.crl, name: "dsadmm_ca.crl-${CRL_VERSION:-first}" }
  site-a.crt: { file: ../../pki/site-a/tls.crt }
  site-a.key: { file: ../../pki/site-a/tls.key }
  site-b.crt: { file: ../../pki/site-b/tls.crt }
  site-b.key: { file: ../../pki/site-b/tls.key }
  site-c.crt: { file: ../../pki/site-c/tls.crt }
  site-c.key: { file: ../../pki/site-c/tls.key }
  site-d.crt: { file: ../../pki/site-d/tls.crt }
  site-d.key: { file: ../../pki/site-d/tls.key }
