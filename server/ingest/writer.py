"""Turns a batch of messages into one commit, and the commit into receipts."""

import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlalchemy import Engine

from fleet.wire.commands import Confirmation
from fleet.wire.delivery import Envelope, Receipt
from fleet.wire.message import WireError
from fleet.wire.reports import REPORTS, DeltaReport, PoseBatch
from fleet.wire.status import Status
from fleet.wire.topics import Up
from server.ingest.inbox import Arrival
from server.metrics import Metrics
from server.store import commands, health, presence, reports, vehicles
from server.store.partitions import Partitions
from server.store.reports import Delivery

REFUSAL_LOG_INTERVAL_S = 10.0  # For each cause, so that a faulty vehicle cannot flood the log.

log = logging.getLogger(__name__)


@dataclass
class _Batch:
    deliveries: list[Delivery] = field(default_factory=list)
    statuses: dict[int, tuple[Status, bool]] = field(default_factory=dict)  # The last, and if it was retained
    confirmations: list[tuple[int, Confirmation]] = field(default_factory=list)
    skews_s: dict[int, float] = field(default_factory=dict)  # Each vehicle's clock less ours
    heard: set[int] = field(default_factory=set)  # Since their last status
    settled: dict[tuple[str, str], list[int]] = field(default_factory=lambda: defaultdict(list))


class Writer:
    def __init__(self, engine: Engine, metrics: Metrics) -> None:
        self._engine = engine
        self._metrics = metrics
        self._partitions = Partitions(engine)
        self._logged_at: dict[str, float] = {}

    def write(self, arrivals: Sequence[Arrival]) -> list[tuple[str, Receipt]]:
        """Returns only after the commit, with the receipts for each vehicle id."""
        with self._metrics.batch_seconds.time():
            batch = self._decode(arrivals)
            self._commit(batch)
        return [
            (vehicle, receipt)
            for (vehicle, stream), seqs in batch.settled.items()
            for receipt in Receipt.covering(stream, seqs)
        ]

    def _decode(self, arrivals: Sequence[Arrival]) -> _Batch:
        with self._engine.connect() as connection:
            known = vehicles.find(connection, {arrival.vehicle for arrival in arrivals})
        batch = _Batch()
        for arrival in arrivals:
            try:
                if arrival.vehicle not in known:
                    raise WireError("unknown_vehicle", "add it with `fleetloc vehicle add`")
                _include(batch, arrival, known[arrival.vehicle].key)
            except WireError as error:
                self._refuse(arrival, error)
        return batch

    def _commit(self, batch: _Batch) -> None:
        self._partitions.prepare(reports.stamps(batch.deliveries), time.time())
        with self._engine.begin() as connection:
            presence.lock(connection, batch.heard | batch.statuses.keys())
            new = reports.add(connection, batch.deliveries)
            for key, (status, retained) in batch.statuses.items():
                presence.set_status(connection, key, status, retained=retained)
            presence.mark_heard(connection, batch.heard)
            health.note_clocks(connection, batch.skews_s)
            for key, confirmation in batch.confirmations:
                commands.confirm(connection, key, confirmation)
        now = time.time()
        for *_, report in batch.deliveries:
            if isinstance(report, PoseBatch):
                self._metrics.lag_seconds.observe(max(now - report.poses[-1].t, 0.0))
        for kind, count in new.items():
            self._metrics.stored[kind].inc(count)

    def _refuse(self, arrival: Arrival, error: WireError) -> None:
        self._metrics.refused.labels(error.cause).inc()
        now = time.monotonic()
        if now - self._logged_at.get(error.cause, -REFUSAL_LOG_INTERVAL_S) >= REFUSAL_LOG_INTERVAL_S:
            self._logged_at[error.cause] = now
            log.warning(
                "refused %.40r from %s (%s): %r", arrival.kind, arrival.vehicle, error.cause, str(error)
            )


def _include(batch: _Batch, arrival: Arrival, key: int) -> None:
    """Raises WireError. Only a report that no server could ever store is confirmed without being stored."""
    if arrival.kind == Up.STATUS:
        batch.statuses[key] = (Status.decode(arrival.payload), arrival.retained)
        batch.heard.discard(key)
        return
    if arrival.kind == Up.CONFIRMATION:
        batch.confirmations.append((key, Confirmation.decode(arrival.payload)))
        return
    if arrival.kind not in REPORTS:
        raise WireError("unknown_kind", "upgrade the server")
    envelope = Envelope.decode(arrival.payload)
    batch.heard.add(key)
    if envelope.sent:  # Zero is from a sender without a clock.
        batch.skews_s[key] = envelope.sent - time.time()
    settled = batch.settled[arrival.vehicle, envelope.stream]
    try:
        report = REPORTS[arrival.kind].decode(envelope.data)
        if isinstance(report, DeltaReport):
            report.delta()
    except WireError as error:
        if error.cause != "unknown_version":
            settled.append(envelope.seq)
        raise
    settled.append(envelope.seq)
    batch.deliveries.append(Delivery(key, envelope.stream, envelope.seq, report))
