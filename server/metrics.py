"""The Prometheus metrics of what this server does. Their names are public.

`server.api.fleet_metrics` has the metrics of the fleet's state.
"""

from collections.abc import Sequence
from itertools import chain

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from fleet.wire.topics import Up

REFUSALS = ("malformed", "oversized", "unknown_version", "unknown_kind", "unknown_vehicle", "rejected")
MERGE_RESULTS = ("activated", "pending", "unchanged", "outdated", "failed")
WEBHOOK_RESULTS = ("delivered", "failed", "dropped")
LAG_BUCKETS_S = (0.1, 0.25, 0.5, 1, 1.5, 2, 5, 15, 60, 600, 3600)
MERGE_BUCKETS_S = (0.1, 0.3, 1, 3, 10, 30, 100, 300)


class Metrics:
    """The counters of one server. Each server has its own registry, since a process may run several."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.stored: dict[str, Counter] = {
            Up.POSES: self._counter("poses_stored", "New poses; repeats do not count."),
            Up.HEALTH: self._counter("health_reports_stored", "New health reports; repeats do not count."),
            Up.DELTA: self._counter("deltas_stored", "New map deltas; repeats do not count."),
        }
        self.refused = self._counter("messages_refused", "Messages that could not be used.", cause=REFUSALS)
        self.deferred = self._counter("messages_deferred", "Messages left for the vehicle to send again.")
        self.throttled = self._counter("ingest_throttled", "Turns after which a vehicle had more waiting.")
        self.batch_seconds = self._histogram("ingest_batch_seconds", "Time to store one batch.")
        self.broker_connected = self._gauge("broker_connected", "1 while subscribed to the broker.")
        self.keeper_leading = self._gauge("keeper_leading", "1 on the server that runs the keeper.")
        self.merges = self._counter("merges", "Merges of a map.", result=MERGE_RESULTS)
        self.merge_seconds = self._histogram("merge_seconds", "Time for one merge.", MERGE_BUCKETS_S)
        self.merge_tiles = self._counter("merge_tiles", "Tiles whose deltas a merge weighed.")
        self.lag_seconds = self._histogram(
            "ingest_lag_seconds", "Age of a message's newest pose when it is committed.", LAG_BUCKETS_S
        )
        self.webhook_deliveries = self._counter(
            "webhook_deliveries", "Attempts to notify the webhook.", result=WEBHOOK_RESULTS
        )

    def _counter(self, name: str, meaning: str, **label: Sequence[str]) -> Counter:
        """Makes a counter with at most one label. Each value of the label shows as 0 from the start."""
        counter = Counter(f"fleetloc_{name}", meaning, list(label), registry=self.registry)
        for value in chain(*label.values()):
            counter.labels(value)
        return counter

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(f"fleetloc_{name}", meaning, registry=self.registry)

    def _histogram(
        self, name: str, meaning: str, buckets: Sequence[float] = Histogram.DEFAULT_BUCKETS
    ) -> Histogram:
        return Histogram(f"fleetloc_{name}", meaning, buckets=buckets, registry=self.registry)
