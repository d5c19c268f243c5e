"""Decodes the messages that have arrived. This needs no database, so it can run during a commit."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from pydantic import ValidationError

from fleet.wire.commands import Confirmation
from fleet.wire.delivery import Envelope
from fleet.wire.message import MAX_PAYLOAD_BYTES, WireError
from fleet.wire.reports import REPORTS, DeltaReport, Report
from fleet.wire.status import Status
from fleet.wire.topics import Up
from server.ingest.inbox import Arrival

_UNWRAPPED: dict[str, type[Status | Confirmation]] = {Up.STATUS: Status, Up.CONFIRMATION: Confirmation}


class Decoded(NamedTuple):
    """A message that has been decoded. If it cannot be used, its `content` is the error."""

    arrival: Arrival
    content: Report | Status | Confirmation | WireError
    envelope: Envelope | None  # Only a report has one, and it is None if it could not be read.
    read_at: float  # This time is on the site's clock.


def decode_all(arrivals: Iterable[Arrival]) -> list[Decoded]:
    """Decodes a batch of messages. It never raises, so a bad message costs no other."""
    now = time.time()
    return [_decode(arrival, now) for arrival in arrivals]


def _decode(arrival: Arrival, now: float) -> Decoded:
    envelope = None
    try:
        if arrival.cut_bytes:
            raise WireError("oversized", f"past the limit of {MAX_PAYLOAD_BYTES:,} bytes")
        if arrival.kind in _UNWRAPPED:
            return Decoded(arrival, _UNWRAPPED[arrival.kind].decode(arrival.payload), None, now)
        if arrival.kind not in REPORTS:
            raise WireError("unknown_kind", "upgrade the server")
        envelope, data = _unwrap(arrival.payload)
        report = REPORTS[arrival.kind].decode(data)
        if isinstance(report, DeltaReport):
            report.delta()
        return Decoded(arrival, report, envelope, now)
    except WireError as error:
        # The error is made anew, so that it does not keep its traceback's frames in memory.
        return Decoded(arrival, WireError(error.cause, str(error)), envelope, now)
    except Exception as error:  # noqa: BLE001 - A fault in a decoder must not cost the whole batch.
        return Decoded(arrival, WireError("malformed", repr(error)), None, now)


def _unwrap(payload: bytes) -> tuple[Envelope, bytes]:
    """Splits a payload into its envelope and its report.

    This avoids the copy that `Envelope.decode` makes. That method is called only to raise the proper error.
    """
    line, _, data = payload.partition(b"\n")
    try:
        return Envelope.model_validate_json(line), data
    except ValidationError:
        return Envelope.decode(payload), data
