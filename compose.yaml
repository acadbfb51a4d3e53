# Peers, one job and Prometheus, on one machine. docs/guides/compose.md explains the variables:
#   PEERS=20 DATA=./rows.csv JOB_OPTIONS='--loss logistic' docker compose up
#   PROBLEMS=./sites docker compose up

services:
  peer:
    image: &image ${DSADMM_IMAGE:-dsadmm:local}
    pull_policy: never
    build:
      context: .
      dockerfile: docker/Dockerfile
      args:
        PYTHON_IMAGE: ${PYTHON_IMAGE:-python:3.11-slim-bookworm}
    command: [python, /opt/dsadmm/docker/compose_peer.py]
    # Plaintext, on a network with no route in or out. Between machines, use TLS.
    environment:
      DSADMM_INSECURE: "1"
      PEERS: ${PEERS:-8}
      PROBLEMS: ${PROBLEMS:-}
    deploy:
      replicas: ${PEERS:-8}
    volumes:
      - state:/state # a volume with no name would be forgotten by `down`, shards and all
      # With a `bind` option, no version of Compose makes a folder in place of a missing path.
      - &input
        type: bind
        source: ${PROBLEMS:-/dev/null}
        target: /host/input/PROBLEMS
        read_only: true
        bind: { propagation: rprivate }
    networks: [private]
    restart: on-failure
    init: true
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  orchestrator:
    image: *image
    pull_policy: never
    command: [python, /opt/dsadmm/docker/compose_job.py]
    environment:
      PEERS: ${PEERS:-8}
      DATA: ${DATA:-}
      PROBLEMS: ${PROBLEMS:-}
      EDGES: ${EDGES:-}
      JOB_OPTIONS: ${JOB_OPTIONS:-}
      PROMETHEUS_PORT: ${PROMETHEUS_PORT:-9090} # for the link at the end of the log
    volumes:
      - ${OUT:-./out}:/out
      - ./compose.yaml:/host/compose.yaml:ro # its owner is taken for the host's user
      - *input
      - <<: *input
        source: ${DATA:-/dev/null}
        target: /host/input/DATA
      - <<: *input
        source: ${EDGES:-/dev/null}
        target: /host/input/EDGES
    networks: [private]
    depends_on: [peer]
    healthcheck:
      disable: true
    init: true
    # Root only for its first step, which is to become the host's user.
    user: "0:0"
    cap_drop: [ALL]
    cap_add: [CHOWN, SETUID, SETGID]
    security_opt: ["no-new-privileges:true"]

  prometheus:
    build:
      context: docker/prometheus
      args:
        PROMETHEUS_IMAGE: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    volumes:
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:${PROMETHEUS_PORT:-9090}:9090
    networks: [private, published]
    dns: 127.0.0.1 # Docker's own names only: with no peer running, don't ask outside for `peer`
    restart: on-failure
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

networks:
  private:
    internal: true
  published: {} # a port can't be published from an internal network

volumes:
  state: {}
  prometheus: {}
