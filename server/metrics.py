"""What one server counts, for Prometheus. The names are public."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from fleet.wire.topics import Up

REFUSAL_CAUSES = ("malformed", "oversized", "unknown_version", "unknown_kind", "unknown_vehicle", "rejected")
MERGE_RESULTS = ("activated", "pending", "unchanged", "outdated", "failed")
WEBHOOK_RESULTS = ("delivered", "failed", "dropped")
LAG_BUCKETS_S = (0.1, 0.25, 0.5, 1, 1.5, 2, 5, 15, 60, 600, 3600)
MERGE_BUCKETS_S = (0.1, 0.3, 1, 3, 10, 30, 100, 300)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()  # Its own, since a process may run several sites.
        self.stored: dict[str, Counter] = {
            kind: Counter(f"fleetloc_{name}_stored", f"New {what}; repeats do not count.", registry=registry)
            for kind, name, what in (
                (Up.POSES, "poses", "poses"),
                (Up.HEALTH, "health_reports", "health reports"),
                (Up.DELTA, "deltas", "map deltas"),
            )
        }
        self.refused = Counter(
            "fleetloc_messages_refused", "Messages that could not be used.", ["cause"], registry=registry
        )
        for cause in REFUSAL_CAUSES:
            self.refused.labels(cause)
        self.deferred = Counter(
            "fleetloc_messages_deferred", "Messages left for the vehicle to send again.", registry=registry
        )
        self.throttled = Counter(
            "fleetloc_ingest_throttled", "Turns after which a vehicle had more waiting.", registry=registry
        )
        self.batch_seconds = Histogram(
            "fleetloc_ingest_batch_seconds", "Time to store one batch.", registry=registry
        )
        self.broker_connected = Gauge(
            "fleetloc_broker_connected", "1 while subscribed to the broker.", registry=registry
        )
        self.keeper_leading = Gauge(
            "fleetloc_keeper_leading", "1 on the server that runs the keeper.", registry=registry
        )
        self.merges = Counter("fleetloc_merges", "Merges of a map.", ["result"], registry=registry)
        for result in MERGE_RESULTS:
            self.merges.labels(result)
        self.merge_seconds = Histogram(
            "fleetloc_merge_seconds", "Time for one merge.", buckets=MERGE_BUCKETS_S, registry=registry
        )
        self.merge_tiles = Counter(
            "fleetloc_merge_tiles", "Tiles whose evidence a merge weighed.", registry=registry
        )
        self.lag_seconds = Histogram(
            "fleetloc_ingest_lag_seconds",
            "Age of a message's newest pose when it is committed.",
            buckets=LAG_BUCKETS_S,
            registry=registry,
        )
        self.webhook_deliveries = Counter(
            "fleetloc_webhook_deliveries", "Attempts to notify the webhook.", ["result"], registry=registry
        )
        for result in WEBHOOK_RESULTS:
            self.webhook_deliveries.labels(result)
