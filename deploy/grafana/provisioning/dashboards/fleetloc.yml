apiVersion: 1
providers:
  - name: fleetloc
    folder: fleetloc
    type: file
    options:
      path: /var/lib/grafana/dashboards
