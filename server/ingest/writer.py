"""Stores a batch of decoded messages in one transaction, and makes the receipts for it."""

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
    """The messages of one transaction, sorted by what has to be done with them."""

    deliveries: list[Delivery] = field(default_factory=list)
    # This is each vehicle's last status, and whether the broker had retained it.
    statuses: dict[int, tuple[Status, bool]] = field(default_factory=dict)
    confirmations: list[tuple[int, Confirmation]] = field(default_factory=list)
    # These vehicles were heard since their last status. The value is the clock's skew, if it is known.
    heard: dict[int, float | None] = field(default_factory=dict)
    # These are the sequence numbers that get a receipt, by vehicle id and stream.
    settled: dict[tuple[str, str], list[int]] = field(default_factory=lambda: defaultdict(list))
    refused: list[Refusal] = field(default_factory=list)

    def include(self, message: Decoded, key: int) -> None:
        """Sorts in one message from the vehicle with this key.

        A malformed report gets a receipt although it is not stored, since no server could ever store it. A
        report of a newer version gets none, so the vehicle keeps it until the server is upgraded.
        """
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
    """Writes batches of messages to the database."""

    def __init__(self, engine: Engine, metrics: Metrics, refusals: Refusals, kept_days: int) -> None:
        self._engine = engine
        self._metrics = metrics
        self._refusals = refusals
        self._partitions = Partitions(engine, kept_days)

    def write(self, messages: Sequence[Decoded]) -> list[tuple[str, Receipt]]:
        """Stores messages and returns their receipts, each with its vehicle's id, after the commit."""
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
        """Commits messages. If the database rejects them, each half is tried until the bad one is alone."""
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
        # This is not cached, since any server may revoke a vehicle.
        with self._engine.connect() as connection:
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
