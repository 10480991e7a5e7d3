# promtool test rules deploy/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a sound service, with a round each hour and a card that has been rotated, raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="tieline"}', values: 1x120}
      - {series: 'up{job="another"}', values: 0x120}
      - {series: tieline_ready, values: 1x59 0 1x59}
      - {series: tieline_undeliverable_spans, values: 0x30 1x2 0x86}
      - {series: tieline_timeline_differences, values: 0x120}
      - {series: tieline_rounds_in_doubt, values: 0x30 1x3 0x85}
      - {series: tieline_open_rounds, values: 1x120}
      - {series: tieline_round_seconds_count, values: 0x39 1x59 2x20}
      - {series: 'tieline_rounds_total{outcome="traded"}', values: 0x39 1x59 2x20}
      - {series: 'tieline_rounds_total{outcome="failed"}', values: 0x120}
      - {series: 'tieline_warning{code="no-forecast"}', values: 1x120}
      - {series: tieline_disk_free_bytes, values: 100000000000-100000x120}
      - {series: 'tieline_clock_offset_seconds{party="coordinator"}', values: -2x120}
      - {series: 'tieline_card_expiry_timestamp_seconds{party="coordinator", fingerprint="old"}', values: 86400x120}
      - {series: 'tieline_card_expiry_timestamp_seconds{party="coordinator", fingerprint="new"}', values: 70000000x120}
      - {series: 'tieline_http_refusals_total{status="401"}', values: 0x60 3x59}
    promql_expr_test:
      - expr: count(count_over_time(ALERTS{alertstate="firing"}[2h]))
        eval_time: 2h
        exp_samples: []

  - name: each fault raises its alert, also a counter's first step
    interval: 1m
    input_series:
      - {series: 'up{job="tieline"}', values: 0x120}
      - {series: tieline_ready, values: 0x120}
      - {series: tieline_undeliverable_spans, values: 1x120}
      - {series: tieline_timeline_differences, values: 1x120}
      - {series: tieline_undelivered_decisions, values: 1x120}
      - {series: 'tieline_warning{code="gate-missed"}', values: 1x120}
      - {series: 'tieline_warning{code="outbox-failing"}', values: 1x120}
      - {series: 'tieline_warning{code="stale-data"}', values: 1x120}
      - {series: 'tieline_warning{code="needs-consent"}', values: 1x120}
      - {series: 'tieline_rounds_total{outcome="failed"}', values: 0x110 1x9}
      - {series: tieline_open_rounds, values: 1x120}
      - {series: tieline_round_seconds_count, values: 4x120}
      - {series: 'tieline_absences_total{region="north"}', values: 0x110 1x9}
      - {series: 'tieline_offer_builds_total{outcome="failed"}', values: 0x110 1x9}
      - {series: tieline_disk_free_bytes, values: 10000000000-10000000x120}
      - {series: 'tieline_clock_offset_seconds{party="coordinator"}', values: -360x120}
      - {series: 'tieline_card_expiry_timestamp_seconds{party="coordinator", fingerprint="old"}', values: 86400x120}
      - {series: 'tieline_http_refusals_total{status="401"}', values: 0+5x120}
      - {series: 'tieline_http_refusals_total{status="5xx"}', values: 0x110 1x9}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2h
        exp_samples:
          - {labels: '{alertname="TielineDown"}', value: 1}
          - {labels: '{alertname="TielineNotReady"}', value: 1}
          - {labels: '{alertname="TielineUndeliverable"}', value: 1}
          - {labels: '{alertname="TielineTimelinesDiffer"}', value: 1}
          - {labels: '{alertname="TielineDecisionNotHeard"}', value: 1}
          - {labels: '{alertname="TielineGateMissed"}', value: 1}
          - {labels: '{alertname="TielineOutboxFailing"}', value: 1}
          - {labels: '{alertname="TielineRoundFailed"}', value: 1}
          - {labels: '{alertname="TielineRoundStuck"}', value: 1}
          - {labels: '{alertname="TielineRegionAbsent"}', value: 1}
          - {labels: '{alertname="TielineOfferFailed"}', value: 1}
          - {labels: '{alertname="TielineInputTrouble"}', value: 1}
          - {labels: '{alertname="TielineNeedsAttention"}', value: 1}
          - {labels: '{alertname="TielineDiskFilling"}', value: 1}
          - {labels: '{alertname="TielineClockOff"}', value: 1}
          - {labels: '{alertname="TielineCardExpiring"}', value: 1}
          - {labels: '{alertname="TielineRequestsRefused"}', value: 1}
          - {labels: '{alertname="TielineServerErrors"}', value: 1}
