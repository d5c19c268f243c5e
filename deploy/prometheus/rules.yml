groups:
  - name: fleetloc
    rules:
      - alert: FleetlocServerDown
        expr: up{job="fleetloc"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A server does not answer. Check its service and its log.
      - alert: FleetlocDatabaseUnreachable
        expr: fleetloc_database_connected == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A server cannot reach PostgreSQL. Vehicles keep their reports.
      - alert: FleetlocBrokerUnreachable
        expr: fleetloc_broker_connected == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A server cannot reach the broker. Vehicles keep their reports.
      - alert: FleetlocNoKeeper
        expr: max(fleetloc_keeper_leading) == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No server raises alerts. Check the servers' logs.
      - alert: FleetlocAlertOpen
        expr: max by (kind, severity) (fleetloc_alerts_open) > 0
        annotations:
          summary: An alert is open. `fleetloc status` gives its cause.
      - alert: FleetlocIngestLagging
        expr: sum(rate(fleetloc_ingest_lag_seconds_sum[5m])) / sum(rate(fleetloc_ingest_lag_seconds_count[5m])) > 2
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Poses are stored late. Check the database's load and the vehicles' clocks.
      - alert: FleetlocMessagesRefused
        expr: sum by (cause) (rate(fleetloc_messages_refused_total[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Messages keep being refused. The server's log names the vehicle.
      - alert: FleetlocOutboxFilling
        expr: max by (vehicle) (fleetloc_vehicle_outbox_messages) > 1000
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Reports pile up on a vehicle. Check its radio link.
      - alert: FleetlocMergeFailing
        expr: sum(increase(fleetloc_merges_total{result="failed"}[30m])) > 0
        labels:
          severity: warning
        annotations:
          summary: A map merge failed. Look at the server's log.
      - alert: FleetlocWebhookFailing
        expr: sum(rate(fleetloc_webhook_deliveries_total{result="failed"}[10m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The webhook takes no alerts. Check the receiver.
