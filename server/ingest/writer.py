"""Turns a batch of messages into one commit, and the commit into receipts."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlalchemy import Engine

from fleet.wire.commands import Confirmation
from fleet.wire.delivery import Receipt
from fleet.wire.message import WireError
from fleet.wire.reports import PoseBatch
from fleet.wire.status import Status
from server.ingest.decoding import Decoded
from server.ingest.refusals import Refusal, Refusals
from server.metrics import Metrics
from server.store import commands, presence, reports, vehicles
from server.store.database import cause, end_if_silent, is_rejection
from server.store.partitions import Partitions
from server.store.reports import Delivery


@dataclass
class _Batch:
    deliveries: list[Delivery] = field(default_factory=list)
    statuses: dict[int, tuple[Status, bool]] = field(default_factory=dict)  # The last, and if it was retained
    confirmations: list[tuple[int, Confirmation]] = field(default_factory=list)
    # The vehicles that were heard since their last status, each with its clock less ours if it has one.
    heard: dict[int, float | None] = field(default_factory=dict)
    # By vehicle id and stream: the sequence numbers that need not be sent again.
    settled: dict[tuple[str, str], list[int]] = field(default_factory=lambda: defaultdict(list))
    refused: list[Refusal] = field(default_factory=list)

    def include(self, message: Decoded, key: int) -> None:
        """Only a report that no server could ever store is confirmed without being stored."""
        arrival, content, envelope, read_at = message
        if isinstance(content, WireError):
            self.refused.append((arrival, content))
        elif isinstance(content, Status):
            self.statuses[key] = (content, arrival.retained)
            self.heard.pop(key, None)
        elif isinstance(content, Confirmation):
            self.confirmations.append((key, content))
        elif envelope:
            self.deliveries.append(Delivery(key, envelope.stream, envelope.seq, content))
        if envelope:
            self.heard[key] = envelope.sent - read_at if envelope.sent else None
            if not (isinstance(content, WireError) and content.cause == "unknown_version"):
                self.settled[arrival.vehicle, envelope.stream].append(envelope.seq)


class Writer:
    def __init__(self, engine: Engine, metrics: Metrics, refusals: Refusals, kept_days: int) -> None:
        self._engine = engine
        self._metrics = metrics
        self._refusals = refusals
        self._partitions = Partitions(engine, kept_days)

    def write(self, messages: Sequence[Decoded]) -> list[tuple[str, Receipt]]:
        """Returns only after the commit, with the receipts for each vehicle id."""
        with self._metrics.batch_seconds.time():
            batches = self._store(messages)
            self._refusals.record([each for batch in batches for each in batch.refused])
        return [
            (vehicle, receipt)
            for batch in batches
            for (vehicle, stream), seqs in batch.settled.items()
            for receipt in Receipt.covering(stream, seqs)
        ]

    def _store(self, messages: Sequence[Decoded]) -> list[_Batch]:
        """A batch that the database rejects is halved until the message at fault stands alone."""
        batch = self._sort(messages)
        try:
            self._commit(batch)
        except Exception as error:
            if not is_rejection(error):
                raise
            if half := len(messages) // 2:
                return self._store(messages[:half]) + self._store(messages[half:])
            batch.refused = [(messages[0].arrival, WireError("rejected", cause(error)))]
        return [batch]

    def _sort(self, messages: Sequence[Decoded]) -> _Batch:
        with self._engine.connect() as connection:  # Never cached: any server may revoke a vehicle.
            known = vehicles.find(connection, {each.arrival.vehicle for each in messages})
        batch = _Batch()
        stranger = WireError("unknown_vehicle", "add it with `fleetloc vehicle add`")
        for message in messages:
            if vehicle := known.get(message.arrival.vehicle):
                batch.include(message, vehicle.key)
            else:
                batch.refused.append((message.arrival, stranger))
        return batch

    def _commit(self, batch: _Batch) -> None:
        self._partitions.prepare(reports.stamps(batch.deliveries), time.time())
        with self._engine.begin() as connection:
            end_if_silent(connection, local=True)
            presence.lock(connection, batch.heard.keys() | batch.statuses.keys())
            new = reports.add(connection, batch.deliveries)
            for key, (status, retained) in batch.statuses.items():
                presence.set_status(connection, key, status, retained=retained)
            presence.mark_heard(connection, batch.heard)
            for key, confirmation in batch.confirmations:
                commands.confirm(connection, key, confirmation)
        now = time.time()
        for each in batch.deliveries:
            if isinstance(each.report, PoseBatch):
                self._metrics.lag_seconds.observe(max(now - each.report.poses[-1].t, 0.0))
        for kind, count in new.items():
            self._metrics.stored[kind].inc(count)
