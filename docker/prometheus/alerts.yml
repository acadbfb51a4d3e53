groups:
  - name: dsadmm
    rules:
      - alert: DsadmmPeerDown
        expr: up{job="dsadmm"} == 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: The peer at {{ $labels.instance }} does not answer. Start it again.

      # With discovery by DNS, a stopped peer is no longer a target, so its `up` is never 0.
      - alert: DsadmmPeerGone
        expr: |
          max_over_time(count(up{job="dsadmm"} == 1)[15m:15s])
            - (count(up{job="dsadmm"}) or vector(0)) > 0
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: Prometheus finds {{ $value }} fewer peers than it did in the last 15 minutes.

      # This also sees a peer that Prometheus can reach and its neighbours can't.
      - alert: DsadmmJobStalled
        expr: |
          max by (neighbour) (
            dsadmm_neighbour_missing == 1 and on (job, instance) dsadmm_job_state{state="stalled"} == 1
          )
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: The job is waiting for {{ $labels.neighbour }}. Start it again, or repair its network.

      - alert: DsadmmNoProgress
        expr: |
          count(
            dsadmm_job_state{state="running"} == 1
              and on (job, instance) changes(dsadmm_rounds_total[5m]) == 0
          )
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} peers with a running job have finished no round for minutes."

      - alert: DsadmmJobFailed
        expr: max by (state) (dsadmm_job_state{state=~"failed|diverged"}) == 1
        labels:
          severity: warning
        annotations:
          summary: The latest job {{ $labels.state }}. `dsadmm status` says why.

      # Nothing is broken here, so it is apart from DsadmmJobFailed: the problem must change.
      - alert: DsadmmNoSolution
        expr: max by (state) (dsadmm_job_state{state=~"infeasible|unbounded"}) == 1
        labels:
          severity: warning
        annotations:
          summary: The sum of the sites' problems is {{ $labels.state }}. Check their problem files.

      - alert: DsadmmCertificateExpiring
        expr: dsadmm_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels:
          severity: warning
        annotations:
          summary: The certificate at {{ $labels.instance }} has under 14 days left. Renew it.

      - alert: DsadmmRevocationListUnusable
        expr: dsadmm_revocation_list_unusable == 1
        for: 1m # a list may be caught half copied
        labels:
          severity: critical
        annotations:
          summary: The peer at {{ $labels.instance }} can't read or check its ca.crl. Its log says why.

      - alert: DsadmmRevocationListOutOfDate
        expr: dsadmm_revocation_list_expiry_timestamp_seconds < time()
        labels:
          severity: warning
        annotations:
          summary: The ca.crl at {{ $labels.instance }} is out of date. Get a new one from the CA.

      - alert: DsadmmRequestsRefused
        expr: increase(dsadmm_refused_requests_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: The peer at {{ $labels.instance }} has refused a call. `dsadmm audit` says whose.
