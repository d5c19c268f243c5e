global: {scrape_interval: 15s, evaluation_interval: 15s}
rule_files: [rules.yml]
scrape_configs:
  - job_name: fleetloc
    scheme: https
    tls_config: {ca_file: /etc/fleetloc/tls/ca.pem}
    static_configs:
      - targets: ["server:8080"]
