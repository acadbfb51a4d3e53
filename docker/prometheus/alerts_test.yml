# promtool test rules docker/prometheus/alerts_test.yml
rule_files: [alerts.yml]
evaluation_interval: 15s

tests:
  - name: a peer misses one scrape, and later stops answering
    interval: 15s
    input_series:
      - { series: 'up{job="dsadmm", instance="a"}', values: 1x40 }
      - { series: 'up{job="dsadmm", instance="b"}', values: 1 0 1x5 0x32 }
      - { series: 'up{job="other", instance="c"}', values: 0x40 }
    alert_rule_test:
      - { alertname: DsadmmPeerDown, eval_time: 15s }
      - alertname: DsadmmPeerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: dsadmm, instance: b }
            exp_annotations: { summary: The peer at b does not answer. Start it again. }
      - { alertname: DsadmmPeerGone, eval_time: 3m }

  - name: a peer leaves DNS, returns at another address, and then all leave
    interval: 15s
    input_series:
      - { series: 'up{job="dsadmm", instance="a"}', values: 1x23 stale }
      - { series: 'up{job="dsadmm", instance="b"}', values: 1x3 stale }
      - { series: 'up{job="dsadmm", instance="new-b"}', values: _x12 1x11 stale }
    alert_rule_test:
      - alertname: DsadmmPeerGone
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Prometheus finds 1 fewer peers than it did in the last 15 minutes.
      - { alertname: DsadmmPeerGone, eval_time: 4m }
      - alertname: DsadmmPeerGone
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Prometheus finds 2 fewer peers than it did in the last 15 minutes.

  - name: two peers wait for a third until the job fails
    interval: 15s
    input_series:
      - { series: 'dsadmm_neighbour_missing{instance="a", neighbour="c"}', values: 0x3 1x40 }
      - { series: 'dsadmm_neighbour_missing{instance="a", neighbour="b"}', values: 0x44 }
      - { series: 'dsadmm_neighbour_missing{instance="b", neighbour="c"}', values: 0x3 1x40 }
      - { series: 'dsadmm_job_state{instance="a", state="stalled"}', values: 0x3 1x15 0x20 }
      - { series: 'dsadmm_job_state{instance="b", state="stalled"}', values: 0x3 1x15 0x20 }
      - { series: 'dsadmm_job_state{instance="a", state="failed"}', values: 0x19 1x20 }
    alert_rule_test:
      - { alertname: DsadmmJobStalled, eval_time: 75s }
      - alertname: DsadmmJobStalled
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, neighbour: c }
            exp_annotations:
              summary: The job is waiting for c. Start it again, or repair its network.
      - { alertname: DsadmmJobFailed, eval_time: 2m }
      - { alertname: DsadmmJobStalled, eval_time: 6m }
      - alertname: DsadmmJobFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, state: failed }
            exp_annotations: { summary: The latest job failed. `dsadmm status` says why. }

  - name: one solve is infeasible, the next is unbounded, and the third converges
    interval: 1m
    input_series:
      - { series: 'dsadmm_job_state{instance="a", state="infeasible"}', values: 1 1 0 0 0 0 }
      - { series: 'dsadmm_job_state{instance="b", state="infeasible"}', values: 1 1 0 0 0 0 }
      - { series: 'dsadmm_job_state{instance="a", state="unbounded"}', values: 0 0 1 1 0 0 }
      - { series: 'dsadmm_job_state{instance="a", state="converged"}', values: 0 0 0 0 1 1 }
    alert_rule_test:
      - { alertname: DsadmmJobFailed, eval_time: 1m }
      - alertname: DsadmmNoSolution
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, state: infeasible }
            exp_annotations:
              summary: The sum of the sites' problems is infeasible. Check their problem files.
      - alertname: DsadmmNoSolution
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, state: unbounded }
            exp_annotations:
              summary: The sum of the sites' problems is unbounded. Check their problem files.
      - { alertname: DsadmmNoSolution, eval_time: 5m }

  - name: one peer is stuck, one moves and one is idle
    interval: 1m
    input_series:
      - { series: 'dsadmm_rounds_total{instance="stuck"}', values: 0+9x3 27x20 }
      - { series: 'dsadmm_rounds_total{instance="moving"}', values: 0+1x24 }
      - { series: 'dsadmm_rounds_total{instance="idle"}', values: 5x24 }
      - { series: 'dsadmm_job_state{instance="stuck", state="running"}', values: 1x24 }
      - { series: 'dsadmm_job_state{instance="moving", state="running"}', values: 1x24 }
      - { series: 'dsadmm_job_state{instance="idle", state="running"}', values: 0x24 }
    alert_rule_test:
      - { alertname: DsadmmNoProgress, eval_time: 10m }
      - alertname: DsadmmNoProgress
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 1 peers with a running job have finished no round for minutes.

  - name: a certificate has 14 days and 5 minutes left
    interval: 1m
    input_series:
      - { series: 'dsadmm_certificate_expiry_timestamp_seconds{instance="a"}', values: 1209900x10 }
    alert_rule_test:
      - { alertname: DsadmmCertificateExpiring, eval_time: 4m }
      - alertname: DsadmmCertificateExpiring
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: The certificate at a has under 14 days left. Renew it. }

  - name: one revocation list is damaged, and one is out of date after five minutes
    interval: 1m
    input_series:
      - { series: 'dsadmm_revocation_list_unusable{instance="a"}', values: 0x4 1x5 }
      - { series: 'dsadmm_revocation_list_expiry_timestamp_seconds{instance="a"}', values: 99999x10 }
      - { series: 'dsadmm_revocation_list_expiry_timestamp_seconds{instance="b"}', values: 300x10 }
    alert_rule_test:
      - { alertname: DsadmmRevocationListUnusable, eval_time: 5m }
      - alertname: DsadmmRevocationListUnusable
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: The peer at a can't read or check its ca.crl. Its log says why.
      - { alertname: DsadmmRevocationListOutOfDate, eval_time: 4m }
      - alertname: DsadmmRevocationListOutOfDate
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, instance: b }
            exp_annotations:
              summary: The ca.crl at b is out of date. Get a new one from the CA.

  - name: a call is refused after five minutes
    interval: 1m
    input_series:
      - { series: 'dsadmm_refused_requests_total{instance="a"}', values: 0x4 1x25 }
    alert_rule_test:
      - { alertname: DsadmmRequestsRefused, eval_time: 4m }
      - alertname: DsadmmRequestsRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: The peer at a has refused a call. `dsadmm audit` says whose.
      - { alertname: DsadmmRequestsRefused, eval_time: 25m }
