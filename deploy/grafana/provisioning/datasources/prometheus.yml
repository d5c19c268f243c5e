apiVersion: 1
datasources:
  - name: Prometheus
    uid: fleetloc-prometheus
    type: prometheus
    access: proxy
    url: $PROMETHEUS_URL
