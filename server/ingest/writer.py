"""Turns a batch of messages into one commit, and the commit into receipts."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from pydantic import ValidationError
from sqlalchemy import Engine

from fleet.wire.commands import Confirmation
from fleet.wire.delivery import Envelope, Receipt
from fleet.wire.message import MAX_PAYLOAD_BYTES, WireError
from fleet.wire.reports import REPORTS, DeltaReport, PoseBatch
from fleet.wire.status import Status
from fleet.wire.topics import Up
from server.ingest.inbox import Arrival
from server.ingest.refusals import Refusal, Refusals
from server.metrics import Metrics
from server.store import commands, health, presence, reports, vehicles
from server.store.database import cause, end_if_silent, is_rejection
from server.store.partitions import Partitions
from server.store.reports import Delivery


@dataclass
class _Batch:
    deliveries: list[Delivery] = field(default_factory=list)
    statuses: dict[int, tuple[Status, bool]] = field(default_factory=dict)  # The last, and if it was retained
    confirmations: list[tuple[int, Confirmation]] = field(default_factory=list)
    skews_s: dict[int, float] = field(default_factory=dict)  # Each vehicle's clock less ours
    heard: set[int] = field(default_factory=set)  # Since their last status
    settled: dict[tuple[str, str], list[int]] = field(default_factory=lambda: defaultdict(list))
    refused: list[Refusal] = field(default_factory=list)


class Writer:
    def __init__(self, engine: Engine, metrics: Metrics, refusals: Refusals, kept_days: int) -> None:
        self._engine = engine
        self._metrics = metrics
        self._refusals = refusals
        self._partitions = Partitions(engine, kept_days)

    def write(self, arrivals: Sequence[Arrival]) -> list[tuple[str, Receipt]]:
        """Returns only after the commit, with the receipts for each vehicle id."""
        with self._metrics.batch_seconds.time():
            batches = self._store(arrivals)
            self._refusals.record([each for batch in batches for each in batch.refused])
        return [
            (vehicle, receipt)
            for batch in batches
            for (vehicle, stream), seqs in batch.settled.items()
            for receipt in Receipt.covering(stream, seqs)
        ]

    def _store(self, arrivals: Sequence[Arrival]) -> list[_Batch]:
        """A batch that the database rejects is halved until the message at fault stands alone."""
        batch = self._decode(arrivals)
        try:
            self._commit(batch)
        except Exception as error:
            if not is_rejection(error):
                raise
            if half := len(arrivals) // 2:
                return self._store(arrivals[:half]) + self._store(arrivals[half:])
            batch.refused = [(arrivals[0], WireError("rejected", cause(error)))]
        return [batch]

    def _decode(self, arrivals: Sequence[Arrival]) -> _Batch:
        with self._engine.connect() as connection:  # Never cached: any server may revoke a vehicle.
            known = vehicles.find(connection, {arrival.vehicle for arrival in arrivals})
        batch = _Batch()
        for arrival in arrivals:
            try:
                if arrival.cut_bytes:
                    raise WireError("oversized", f"past the limit of {MAX_PAYLOAD_BYTES:,} bytes")
                if arrival.vehicle not in known:
                    raise WireError("unknown_vehicle", "add it with `fleetloc vehicle add`")
                _include(batch, arrival, known[arrival.vehicle].key)
            except WireError as error:
                batch.refused.append((arrival, WireError(error.cause, str(error))))  # Without its frames.
            except Exception as error:  # noqa: BLE001 - A fault in a decoder must not cost the whole batch.
                batch.refused.append((arrival, WireError("malformed", repr(error))))
        return batch

    def _commit(self, batch: _Batch) -> None:
        self._partitions.prepare(reports.stamps(batch.deliveries), time.time())
        with self._engine.begin() as connection:
            end_if_silent(connection, local=True)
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


def _unwrap(payload: bytes) -> tuple[Envelope, bytes]:
    """Spares the copy that `Envelope.decode` makes, which is left to explain a fault."""
    line, _, data = payload.partition(b"\n")
    try:
        return Envelope.model_validate_json(line), data
    except ValidationError:
        return Envelope.decode(payload), data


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
    envelope, data = _unwrap(arrival.payload)
    batch.heard.add(key)
    if envelope.sent:  # Zero is from a sender without a clock.
        batch.skews_s[key] = envelope.sent - time.time()
    settled = batch.settled[arrival.vehicle, envelope.stream]
    try:
        report = REPORTS[arrival.kind].decode(data)
        if isinstance(report, DeltaReport):
            report.delta()
    except WireError as error:
        if error.cause != "unknown_version":
            settled.append(envelope.seq)
        raise
    settled.append(envelope.seq)
    batch.deliveries.append(Delivery(key, envelope.stream, envelope.seq, report))
