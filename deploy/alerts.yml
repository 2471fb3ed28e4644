# Alert rules for Prometheus. Each has an entry in docs/alerts.md. Give each mesh a `job` of its own.
groups:
  - name: meshyard
    rules:
      - alert: MeshyardBrokerDown
        expr: min by (job, broker) (meshyard_broker_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A replica cannot reach the broker {{ $labels.broker }}.

      - alert: MeshyardDestinationDown
        expr: max by (job, route, destination) (meshyard_circuit_open) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The destination {{ $labels.route }}/{{ $labels.destination }} takes no events.

      - alert: MeshyardRouteStalled
        expr: |
          (
              sum by (job, route) (meshyard_events_in_flight) > 0
              and sum by (job, route) (rate(meshyard_events_settled_total{outcome!="refused"}[2m])) == 0
            or max by (job, route) (meshyard_route_active) == 0
          )
          unless max by (job, route) (meshyard_route_paused) == 1
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: The route {{ $labels.route }} does not move.

      - alert: MeshyardLagGrowing
        # Summed first, so that a takeover, which moves the lag to another replica, is no growth.
        expr: |
          sum by (job, route) (meshyard_source_lag) > 1000
          and deriv(sum by (job, route) (meshyard_source_lag)[5m:30s]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The route {{ $labels.route }} falls ever further behind.

      - alert: MeshyardDeadLetters
        expr: sum by (job, route, reason) (increase(meshyard_dead_letters_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: The route {{ $labels.route }} has new dead letters, for the reason {{ $labels.reason }}.

      - alert: MeshyardBufferFilling
        expr: max by (job, route) (meshyard_buffer_bytes / meshyard_buffer_max_bytes) > 0.7
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: The buffer of {{ $labels.route }} is {{ $value | humanizePercentage }} full.

      - alert: MeshyardReloadRefused
        expr: meshyard_reload_refused == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The replica {{ $labels.instance }} refused its new table, and runs the old one.

      - alert: MeshyardEventsGone
        # A router can find a gap as it starts, before its first scrape, and `increase` alone would miss that.
        expr: |
          sum by (job, route) (
            increase(meshyard_events_lost_total[1h]) > 0
            or (meshyard_events_lost_total > 0 unless meshyard_events_lost_total offset 1h)
          )
        labels: { severity: critical }
        annotations:
          summary: The source of {{ $labels.route }} dropped events before they were read.

      - alert: MeshyardSagaStuck
        # The figure moves to another replica in a takeover, and is missing meanwhile.
        expr: max by (job, saga) (last_over_time(meshyard_sagas{state="stuck"}[2m])) > 0
        labels: { severity: critical }
        annotations:
          summary: '{{ $value }} of the sagas {{ $labels.saga }} cannot be undone.'
