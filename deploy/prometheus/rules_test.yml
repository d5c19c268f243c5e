# Each rule is quiet for twenty healthy minutes, longer than any `for`, and fires on the fault that follows.
rule_files:
  - rules.yml

tests:
  - interval: 1m
    input_series:
      - series: up{job="fleetloc"}
        values: 1x19 0x20
    alert_rule_test:
      - {alertname: FleetlocServerDown, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocServerDown
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: fleetloc, severity: critical}
            exp_annotations:
              summary: A server does not answer. Check its service and its log.
  - interval: 1m
    input_series:
      - series: fleetloc_database_connected
        values: 1x19 0x20
    alert_rule_test:
      - {alertname: FleetlocDatabaseUnreachable, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocDatabaseUnreachable
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A server cannot reach PostgreSQL. Vehicles keep their reports.
  - interval: 1m
    input_series:
      - series: fleetloc_broker_connected
        values: 1x19 0x20
    alert_rule_test:
      - {alertname: FleetlocBrokerUnreachable, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocBrokerUnreachable
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A server cannot reach the broker. Vehicles keep their reports.
  - interval: 1m
    input_series:
      - series: fleetloc_keeper_leading
        values: 1x19 0x20
    alert_rule_test:
      - {alertname: FleetlocNoKeeper, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocNoKeeper
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No server raises alerts. Check the servers' logs.
  - interval: 1m
    input_series:
      - series: fleetloc_alerts_open{kind="lost",severity="critical"}
        values: 0x19 1x20
    alert_rule_test:
      - {alertname: FleetlocAlertOpen, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocAlertOpen
        eval_time: 35m
        exp_alerts:
          - exp_labels: {kind: lost, severity: critical}
            exp_annotations:
              summary: An alert is open. `fleetloc status` gives its cause.
  - interval: 1m
    input_series:
      - series: fleetloc_ingest_lag_seconds_sum
        values: 0+1x19 600+600x20
      - series: fleetloc_ingest_lag_seconds_count
        values: 0+60x40
    alert_rule_test:
      - {alertname: FleetlocIngestLagging, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocIngestLagging
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Poses are stored late. Check the database's load and the vehicles' clocks.
  - interval: 1m
    input_series:
      - series: fleetloc_messages_refused_total{cause="malformed"}
        values: 0x19 1+1x20
    alert_rule_test:
      - {alertname: FleetlocMessagesRefused, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocMessagesRefused
        eval_time: 35m
        exp_alerts:
          - exp_labels: {cause: malformed, severity: warning}
            exp_annotations:
              summary: Messages keep being refused. The server's log names the vehicle.
  - interval: 1m
    input_series:
      - series: fleetloc_vehicle_outbox_messages{vehicle="agv-1"}
        values: 3x19 5000x20
    alert_rule_test:
      - {alertname: FleetlocOutboxFilling, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocOutboxFilling
        eval_time: 35m
        exp_alerts:
          - exp_labels: {vehicle: agv-1, severity: warning}
            exp_annotations:
              summary: Reports pile up on a vehicle. Check its radio link.
  - interval: 1m
    input_series:
      - series: fleetloc_merges_total{result="failed"}
        values: 0x19 1x20
    alert_rule_test:
      - {alertname: FleetlocMergeFailing, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocMergeFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A map merge failed. Look at the server's log.
  - interval: 1m
    input_series:
      - series: fleetloc_webhook_deliveries_total{result="failed"}
        values: 0x19 1+1x20
    alert_rule_test:
      - {alertname: FleetlocWebhookFailing, eval_time: 19m, exp_alerts: []}
      - alertname: FleetlocWebhookFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The webhook takes no alerts. Check the receiver.
