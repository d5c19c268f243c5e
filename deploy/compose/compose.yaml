# One site on one machine. It reads four variables from a .env file beside it; see docs/deployment.md.
name: fleetloc

x-fleetloc: &fleetloc
  image: fleetloc:0.1.0
  pull_policy: never
  cap_drop: [ALL]

x-certified: &certified
  certificates: {condition: service_completed_successfully}

services:
  certificates:
    <<: *fleetloc
    command: [certificates, /etc/fleetloc/tls, --name, "${SITE_HOST:?}", --name, server, --name, mosquitto]
    # It mounts `logins` first only to make that volume the server's user's.
    volumes: ["tls:/etc/fleetloc/tls", "logins:/var/lib/fleetloc-logins"]

  server:
    <<: *fleetloc
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on:
      <<: *certified
      postgres: {condition: service_healthy}
      mosquitto: {condition: service_started}
    environment:
      FLEETLOC_DATABASE: postgresql://fleetloc:${DATABASE_PASSWORD:?}@postgres:5432/fleetloc
      FLEETLOC_BROKER: mqtts://fleetloc.server:${BROKER_PASSWORD:?}@mosquitto:8884
      FLEETLOC_VEHICLE_BROKER: mqtts://${SITE_HOST:?}:8883
      FLEETLOC_CLIENT_CERTIFICATES: "true"
      FLEETLOC_MOSQUITTO_PASSWORDS: /var/lib/fleetloc-logins/passwords
    ports: ["8080:8080"]
    volumes: ["site:/var/lib/fleetloc", "tls:/etc/fleetloc/tls:ro", "logins:/var/lib/fleetloc-logins"]

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    depends_on: *certified
    user: "10001"  # The server's, since the key and the password file are their owner's alone.
    cap_drop: [ALL]
    ulimits: {nofile: 65536}
    entrypoint: [sh, /etc/fleetloc/mosquitto/run.sh, /etc/fleetloc/mosquitto/mosquitto.conf]
    ports: ["8883:8883"]
    volumes:
      - ../mosquitto:/etc/fleetloc/mosquitto:ro
      - tls:/etc/fleetloc/tls:ro
      - logins:/var/lib/fleetloc-logins:ro

  postgres:
    image: postgres:16
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: fleetloc
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?}
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, fleetloc]
      interval: 5s
      retries: 20
    volumes: ["database:/var/lib/postgresql/data"]

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    depends_on: *certified
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - tls:/etc/fleetloc/tls:ro
      - metrics:/prometheus

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    environment:
      PROMETHEUS_URL: http://prometheus:9090
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?}
    ports: ["127.0.0.1:3000:3000"]  # Unencrypted, so on loopback.
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/var/lib/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  database:
  grafana:
  logins:
  metrics:
  site:
  tls:
