# promtool test rules rules.test.yml
# Each alert is quiet at one time and fires at a later one.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="quakesift"}'
        values: '1x9 0x20'
    alert_rule_test:
      - {alertname: QuakesiftDown, eval_time: 12m, exp_alerts: []}
      - alertname: QuakesiftDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, job: quakesift}
            exp_annotations: {summary: "The daemon does not answer"}

  - interval: 1m
    input_series:
      - series: 'quakesift_feed_silence_seconds{server="a:1"}'
        values: '0+60x10'
      - series: 'quakesift_feed_timeout_seconds{server="a:1"}'
        values: '60x10'
    alert_rule_test:
      - {alertname: QuakesiftFeedSilent, eval_time: 3m, exp_alerts: []}
      - alertname: QuakesiftFeedSilent
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, server: "a:1"}
            exp_annotations: {summary: "No data from a:1"}

  - interval: 1m
    input_series:
      - series: 'quakesift_station_coverage_ratio{station="A"}'
        values: '1x60'
      - series: 'quakesift_station_coverage_ratio{station="B"}'
        values: '1x60'
      - series: 'quakesift_station_coverage_ratio{station="C"}'
        values: '0x60'
      - series: 'quakesift_station_coverage_ratio{station="D"}'
        values: '1x29 0.1x30'
    alert_rule_test:
      - {alertname: QuakesiftStationsLost, eval_time: 40m, exp_alerts: []}
      - alertname: QuakesiftStationsLost
        eval_time: 46m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Over a quarter of the stations have no usable data in time"}

  - interval: 1m
    input_series:
      - series: 'quakesift_engine_lag_seconds'
        values: '60+30x60'
      - series: 'quakesift_engine_usual_lag_seconds'
        values: '450x60'
    alert_rule_test:
      - {alertname: QuakesiftEngineLagging, eval_time: 25m, exp_alerts: []}
      - alertname: QuakesiftEngineLagging
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Detection is not keeping up with the data"}

  - interval: 1m
    input_series:
      - series: 'quakesift_outbox_depth'
        values: '0 3 3 0x9 1+1x20'
    alert_rule_test:
      - {alertname: QuakesiftKafkaBacklog, eval_time: 14m, exp_alerts: []}
      - alertname: QuakesiftKafkaBacklog
        eval_time: 19m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Events are not reaching Kafka"}

  - interval: 1m
    input_series:
      - series: 'quakesift_disk_free_bytes'
        values: '20000000000-1000000000x19'
      - series: 'quakesift_disk_size_bytes'
        values: '100000000000x19'
    alert_rule_test:
      - {alertname: QuakesiftDiskLow, eval_time: 14m, exp_alerts: []}
      - alertname: QuakesiftDiskLow
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The project's disk is nearly full"}

  - interval: 1m
    input_series:
      - series: 'quakesift_service_up{service="store"}'
        values: '1x30'
      - series: 'quakesift_service_restarts_total{service="store"}'
        values: '0 1x9 2+4x20'
    alert_rule_test:
      - {alertname: QuakesiftServiceFailing, eval_time: 11m, exp_alerts: []}
      - alertname: QuakesiftServiceFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, service: store}
            exp_annotations: {summary: "The store service keeps failing"}

  - interval: 1m
    input_series:
      - series: 'quakesift_reload_failed'
        values: '0x4 1x4'
    alert_rule_test:
      - {alertname: QuakesiftReloadRefused, eval_time: 4m, exp_alerts: []}
      - alertname: QuakesiftReloadRefused
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The daemon runs on its old settings"}

  - interval: 5m
    input_series:
      - series: 'quakesift_events_total{type="new"}'
        values: '0+1x360 370+10x12'
    alert_rule_test:
      - {alertname: QuakesiftSeismicityBurst, eval_time: 30h, exp_alerts: []}
      - alertname: QuakesiftSeismicityBurst
        eval_time: 31h
        exp_alerts:
          - exp_labels: {severity: warning, type: new}
            exp_annotations: {summary: "A burst of earthquakes"}

  # Only "dike" is significant, large and numerous at once.
  - interval: 1m
    input_series:
      - {series: 'quakesift_region_rate_p_value{region="dike"}', values: '0.4x4 1e-9x4'}
      - {series: 'quakesift_region_recent_daily_rate{region="dike"}', values: '3x4 40x4'}
      - {series: 'quakesift_region_background_daily_rate{region="dike"}', values: '3x9'}
      - {series: 'quakesift_region_recent_events{region="dike"}', values: '3x4 40x4'}
      - {series: 'quakesift_region_rate_p_value{region="busy"}', values: '1e-9x9'}
      - {series: 'quakesift_region_recent_daily_rate{region="busy"}', values: '900x9'}
      - {series: 'quakesift_region_background_daily_rate{region="busy"}', values: '600x9'}
      - {series: 'quakesift_region_recent_events{region="busy"}', values: '900x9'}
      - {series: 'quakesift_region_rate_p_value{region="new"}', values: '0.2x9'}
      - {series: 'quakesift_region_recent_daily_rate{region="new"}', values: '12x9'}
      - {series: 'quakesift_region_background_daily_rate{region="new"}', values: '0x9'}
      - {series: 'quakesift_region_recent_events{region="new"}', values: '12x9'}
    alert_rule_test:
      - {alertname: QuakesiftRateJump, eval_time: 4m, exp_alerts: []}
      - alertname: QuakesiftRateJump
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, region: dike}
            exp_annotations: {summary: "The earthquake rate has jumped in dike"}

  # "quiet" had too few events for a figure, and "swarm" has been clustered all along.
  - interval: 5m
    input_series:
      - {series: 'quakesift_region_clustered{region="dike"}', values: '0x359 1x200'}
      - {series: 'quakesift_region_clustered{region="quiet"}', values: '_x360 1x200'}
      - {series: 'quakesift_region_clustered{region="swarm"}', values: '1x560'}
    alert_rule_test:
      - {alertname: QuakesiftClusteringOnset, eval_time: 29h, exp_alerts: []}
      - alertname: QuakesiftClusteringOnset
        eval_time: 31h
        exp_alerts:
          - exp_labels: {severity: warning, region: dike}
            exp_annotations: {summary: "Earthquakes have begun to cluster in dike"}
          - exp_labels: {severity: warning, region: quiet}
            exp_annotations: {summary: "Earthquakes have begun to cluster in quiet"}
      - {alertname: QuakesiftClusteringOnset, eval_time: 38h, exp_alerts: []}
