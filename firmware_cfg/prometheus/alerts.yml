# Prometheus rules for the /metrics of ttp-edge centre. Scrape it as the job "ttp-edge-centre".
groups:
  - name: ttp-edge-centre
    rules:
      - alert: TtpCentreDown
        expr: up{job="ttp-edge-centre"} == 0 or absent(up{job="ttp-edge-centre"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The centre does not answer, so no other alert can fire. Gateways carry on without it.
      - alert: TtpCentreLostItsBroker
        expr: ttp_centre_broker_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The centre cannot reach its broker. Its /healthz says why.
      - alert: TtpHistoryNotWritten
        expr: ttp_centre_archive_ok == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The centre cannot write its archive. Check its disk.

  - name: ttp-edge-sites
    rules:
      # Without its broker the centre hears from nobody, which is one fault and not one for each site.
      - alert: TtpGatewayDown
        expr: ttp_site_verdict{verdict="down"} == 1 unless on (job, instance) ttp_centre_broker_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} is not reporting. Check its power and its link."
      - alert: TtpSiteFailing
        expr: ttp_site_verdict{verdict="failing"} == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Drivers at {{ $labels.site }} are not getting a time. Its page says why."
      - alert: TtpSiteDegraded
        expr: ttp_site_verdict{verdict="degraded"} == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has been degraded for two hours. Its page says why."
      - alert: TtpRoadClosed
        expr: ttp_site_route_blocked{kind="closed"} == 1
        labels: {severity: warning}
        annotations:
          summary: "Route {{ $labels.route }} of {{ $labels.site }} is closed, by its detectors' counts."
      - alert: TtpModelBehindSnapshot
        expr: >
          ttp_site_error_seconds{of="model"} > ignoring (of) 1.1 * ttp_site_error_seconds{of="snapshot"}
          and ignoring (of) ttp_site_scored_trips >= 500
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "The model of {{ $labels.site }} does worse than the snapshot on {{ $labels.route }}. Train again."
      - alert: TtpLongOverride
        expr: ttp_site_sign_override == 1
        for: 12h
        labels: {severity: info}
        annotations:
          summary: "Sign {{ $labels.sign }} of {{ $labels.site }} has had an override for 12 hours."
