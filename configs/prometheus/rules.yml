# docs/operations.md says what to do about each alert.
groups:
  - name: quakesift
    rules:
      - alert: QuakesiftDown
        expr: up{job="quakesift"} == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The daemon does not answer"}

      - alert: QuakesiftFeedSilent
        expr: quakesift_feed_silence_seconds > 3 * quakesift_feed_timeout_seconds
        labels: {severity: critical}
        annotations: {summary: "No data from {{ $labels.server }}"}

      - alert: QuakesiftStationsLost
        expr: avg without (station) (quakesift_station_coverage_ratio < bool 0.5) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Over a quarter of the stations have no usable data in time"}

      - alert: QuakesiftEngineLagging
        expr: quakesift_engine_lag_seconds > quakesift_engine_usual_lag_seconds
        for: 15m
        labels: {severity: critical}
        annotations: {summary: "Detection is not keeping up with the data"}

      - alert: QuakesiftKafkaBacklog
        expr: quakesift_outbox_depth > 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Events are not reaching Kafka"}

      - alert: QuakesiftDiskLow
        expr: quakesift_disk_free_bytes < 0.1 * quakesift_disk_size_bytes or quakesift_disk_free_bytes < 1e9
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The project's disk is nearly full"}

      - alert: QuakesiftServiceFailing
        expr: quakesift_service_up == 0 or increase(quakesift_service_restarts_total[10m]) > 5
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The {{ $labels.service }} service keeps failing"}

      - alert: QuakesiftReloadRefused
        expr: quakesift_reload_failed == 1
        labels: {severity: warning}
        annotations: {summary: "The daemon runs on its old settings"}

      # Ten events in an hour, at five times the rate of the day before. With no history, ten suffice.
      - alert: QuakesiftSeismicityBurst
        expr: >
          increase(quakesift_events_total{type="new"}[1h]) >= 10
          unless increase(quakesift_events_total{type="new"}[1h])
          < 5 * increase(quakesift_events_total{type="new"}[24h] offset 1h) / 24
        labels: {severity: warning}
        annotations: {summary: "A burst of earthquakes"}

      # At five times the region's background, and beyond what chance gives in a lifetime of looking.
      - alert: QuakesiftRateJump
        expr: >
          quakesift_region_rate_p_value < 1e-6
          and quakesift_region_recent_daily_rate > 5 * quakesift_region_background_daily_rate
          and quakesift_region_recent_events >= 10
        labels: {severity: warning}
        annotations: {summary: "The earthquake rate has jumped in {{ $labels.region }}"}

      # For the first six hours of clustering that follows a day without.
      - alert: QuakesiftClusteringOnset
        expr: quakesift_region_clustered == 1 unless max_over_time(quakesift_region_clustered[1d] offset 6h) == 1
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Earthquakes have begun to cluster in {{ $labels.region }}"}
