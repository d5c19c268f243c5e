# From the repository's root: docker build -f deploy/Dockerfile -t fleetloc:0.1.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY fleet fleet
COPY edge edge
COPY server server
COPY fleetloc fleetloc
COPY migrations migrations
RUN python -m venv /opt/fleetloc && /opt/fleetloc/bin/pip install --no-cache-dir -c constraints.txt '.[server]'

FROM python:3.11-slim-bookworm
COPY --from=build /opt/fleetloc /opt/fleetloc
# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --home-dir /var/lib/fleetloc fleetloc \
    && install -d -o fleetloc -m 700 /var/lib/fleetloc /var/lib/fleetloc-logins \
    && install -d -o fleetloc -m 755 /etc/fleetloc/tls
ENV PATH=/opt/fleetloc/bin:$PATH FLEETLOC_DATA_DIR=/var/lib/fleetloc NUMBA_CACHE_DIR=/var/lib/fleetloc/cache
USER 10001
EXPOSE 8080
ENTRYPOINT ["fleetloc"]
CMD ["serve", "--host", "0.0.0.0", "--tls", "/etc/fleetloc/tls"]
