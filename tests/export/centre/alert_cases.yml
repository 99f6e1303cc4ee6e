# For promtool test rules. The series are invented.
rule_files: [../../../firmware_cfg/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: The centre stops
    interval: 1m
    input_series:
      - {series: 'up{job="ttp-edge-centre"}', values: 1x10 0x10}
    promql_expr_test:
      - expr: count by (site) (ALERTS{alertname="TtpCentreDown", alertstate="firing"})
        eval_time: 15m
        exp_samples: []
      - expr: count by (site) (ALERTS{alertname="TtpCentreDown", alertstate="firing"})
        eval_time: 16m
        exp_samples: [{labels: '{}', value: 1}]
  - name: Nobody scrapes the centre, or its disk is full
    interval: 1m
    input_series:
      - {series: 'ttp_centre_archive_ok', values: 1 0x20}
    promql_expr_test:
      - expr: count by (site) (ALERTS{alertname="TtpCentreDown", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{}', value: 1}]
      - expr: count by (site) (ALERTS{alertname="TtpHistoryNotWritten", alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: count by (site) (ALERTS{alertname="TtpHistoryNotWritten", alertstate="firing"})
        eval_time: 11m
        exp_samples: [{labels: '{}', value: 1}]
  - name: A gateway is down, and then the broker is
    interval: 1m
    input_series:
      - {series: 'ttp_site_verdict{site="a", verdict="down"}', values: 1x20}
      - {series: 'ttp_site_verdict{site="b", verdict="down"}', values: 1x2 0x18}
      - {series: 'ttp_centre_broker_connected', values: 1x10 0x10}
    promql_expr_test:
      - expr: count by (site) (ALERTS{alertname="TtpGatewayDown", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (site) (ALERTS{alertname="TtpGatewayDown", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{site="a"}', value: 1}]
      - expr: count by (site) (ALERTS{alertname="TtpCentreLostItsBroker", alertstate="firing"})
        eval_time: 12m
        exp_samples: []
      - expr: count by (site) (ALERTS{alertname="TtpCentreLostItsBroker", alertstate="firing"})
        eval_time: 13m
        exp_samples: [{labels: '{}', value: 1}]
      - expr: count by (site) (ALERTS{alertname="TtpGatewayDown", alertstate="firing"})
        eval_time: 13m
        exp_samples: []
  - name: Verdicts that last
    interval: 1m
    input_series:
      - {series: 'ttp_site_verdict{site="a", verdict="failing"}', values: 1x10}
      - {series: 'ttp_site_verdict{site="b", verdict="failing"}', values: 0x10}
      - {series: 'ttp_site_verdict{site="a", verdict="degraded"}', values: 0x10 1x130}
    promql_expr_test:
      - expr: count by (site) (ALERTS{alertname="TtpSiteFailing", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: count by (site) (ALERTS{alertname="TtpSiteFailing", alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: '{site="a"}', value: 1}]
      - expr: count by (site) (ALERTS{alertname="TtpSiteDegraded", alertstate="firing"})
        eval_time: 130m
        exp_samples: []
      - expr: count by (site) (ALERTS{alertname="TtpSiteDegraded", alertstate="firing"})
        eval_time: 131m
        exp_samples: [{labels: '{site="a"}', value: 1}]
  - name: A closure, but not lost lanes
    interval: 1m
    input_series:
      - {series: 'ttp_site_route_blocked{site="a", kind="closed"}', values: 1x1}
      - {series: 'ttp_site_route_blocked{site="b", kind="partial"}', values: 1x1}
    promql_expr_test:
      - expr: count by (site) (ALERTS{alertname="TtpRoadClosed", alertstate="firing"})
        eval_time: 1m
        exp_samples: [{labels: '{site="a"}', value: 1}]
  - name: A model that is behind, one that is level, and one with few trips
    interval: 1m
    input_series:
      - {series: 'ttp_site_error_seconds{site="a", route="main", of="model"}', values: 60x360}
      - {series: 'ttp_site_error_seconds{site="a", route="main", of="snapshot"}', values: 50x360}
      - {series: 'ttp_site_scored_trips{site="a", route="main"}', values: 900x360}
      - {series: 'ttp_site_error_seconds{site="b", route="main", of="model"}', values: 52x360}
      - {series: 'ttp_site_error_seconds{site="b", route="main", of="snapshot"}', values: 50x360}
      - {series: 'ttp_site_scored_trips{site="b", route="main"}', values: 900x360}
      - {series: 'ttp_site_error_seconds{site="c", route="main", of="model"}', values: 60x360}
      - {series: 'ttp_site_error_seconds{site="c", route="main", of="snapshot"}', values: 50x360}
      - {series: 'ttp_site_scored_trips{site="c", route="main"}', values: 20x360}
    promql_expr_test:
      - expr: count by (site) (ALERTS{alertname="TtpModelBehindSnapshot", alertstate="firing"})
        eval_time: 359m
        exp_samples: []
      - expr: count by (site) (ALERTS{alertname="TtpModelBehindSnapshot", alertstate="firing"})
        eval_time: 6h
        exp_samples: [{labels: '{site="a"}', value: 1}]
  - name: An override that is forgotten
    interval: 1m
    input_series:
      - {series: 'ttp_site_sign_override{site="a"}', values: 1x720}
      - {series: 'ttp_site_sign_override{site="b"}', values: 1x60 0x660}
    promql_expr_test:
      - expr: count by (site) (ALERTS{alertname="TtpLongOverride", alertstate="firing"})
        eval_time: 719m
        exp_samples: []
      - expr: count by (site) (ALERTS{alertname="TtpLongOverride", alertstate="firing"})
        eval_time: 12h
        exp_samples: [{labels: '{site="a"}', value: 1}]
