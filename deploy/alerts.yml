# Alert rules for Prometheus. docs/operations.md has the scrape job, whose name must start with "tieline".
groups:
  - name: tieline
    rules:
      - alert: TielineDown
        expr: up{job=~"tieline.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the monitor's token"
          action: Start the service. It catches up by itself.

      - alert: TielineNotReady
        expr: tieline_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot take part in a round"
          action: "`tieline health DIR` says why."

      - alert: TielineUndeliverable
        expr: tieline_undeliverable_spans > 0 or tieline_warning{code="short"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A region cannot deliver the schedule in force, and no round has mended that
          action: Run a round, or ask for one with `tieline region ask DIR`.

      - alert: TielineTimelinesDiffer
        expr: tieline_timeline_differences > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Two parties hold different schedules for slots to come
          action: Agree the flows by telephone, and run a round for those slots.

      - alert: TielineDecisionNotHeard
        expr: tieline_undelivered_decisions > 0 or tieline_rounds_in_doubt > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: A region has not heard how a round ended
          action: Restore the link. Until then, tell the outcome by telephone.

      - alert: TielineGateMissed
        expr: tieline_warning{code="gate-missed"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The timetable cannot start a round
          action: "`tieline coordinator status DIR` says why."

      - alert: TielineOutboxFailing
        expr: tieline_warning{code="outbox-failing"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The outbox of {{ $labels.instance }} may hold a schedule that is no longer in force
          action: Make its folder writable, and it catches up.

      - alert: TielineRoundFailed
        expr: increase(tieline_rounds_total{outcome="failed"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A round found no schedule in the last hour
          action: "`tieline coordinator status DIR` gives the reason."

      - alert: TielineRoundStuck
        expr: tieline_open_rounds > 0 unless on (job, instance) increase(tieline_round_seconds_count[90m]) > 0
        for: 90m
        labels: {severity: warning}
        annotations:
          summary: Rounds are waiting, and none has been decided for an hour and a half
          action: Read the coordinator's log, and check its disk.

      - alert: TielineRegionAbsent
        expr: increase(tieline_absences_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: Region {{ $labels.region }} missed a round in the last hour
          action: "`tieline coordinator status DIR` gives the reason. Tell its operator."

      - alert: TielineOfferFailed
        expr: increase(tieline_offer_builds_total{outcome="failed"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not build an offer"
          action: "`tieline region status DIR` gives the cause."

      - alert: TielineInputTrouble
        expr: tieline_warning{code=~"stale-data|file-rejected|file-held-open|inbox-failing"} > 0
        labels: {severity: warning}
        annotations:
          summary: "Rounds may use old data at {{ $labels.instance }}: {{ $labels.code }}"
          action: "`tieline region status DIR` names the file or the feed."

      - alert: TielineNeedsAttention
        expr: tieline_warning{code=~"needs-consent|tie-overloaded|not-compared|not-archived|webhook-failing"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} warns of {{ $labels.code }}"
          action: Its page, or `status`, says what to do next.

      - alert: TielineDiskFilling
        expr: tieline_warning{code="disk-low"} > 0 or predict_linear(tieline_disk_free_bytes[1d], 3 * 86400) < 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The disk of {{ $labels.instance }} is nearly full, or will be within three days
          action: Set retention_days, and move old files out of DIR/archive.

      - alert: TielineClockOff
        expr: abs(tieline_clock_offset_seconds) > 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The clocks of {{ $labels.instance }} and {{ $labels.party }} differ by {{ $value }} s
          action: Synchronise both. At five minutes, each refuses the other's messages.

      - alert: TielineCardExpiring
        expr: max without (fingerprint) (tieline_card_expiry_timestamp_seconds) - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ $labels.party }} expires within 30 days
          action: Its owner runs `tieline keys rotate DIR`.

      - alert: TielineRequestsRefused
        expr: increase(tieline_http_refusals_total{status=~"401|403"}[15m]) > 20
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses many requests with {{ $labels.status }}"
          action: The log names the callers. Look for a revoked token, an old card or a wrong clock.

      - alert: TielineServerErrors
        expr: increase(tieline_http_refusals_total{status="5xx"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} failed to answer a request"
          action: The log has the error's type, place and cause.
