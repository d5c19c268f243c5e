"""Defines how each report (poses, health, deltas) is stored exactly once, though the broker may drop or
repeat it.

A report travels at QoS 0 as the `data` of an `Envelope`. The server:

1. decodes the envelope, then the report: `REPORTS[kind].decode(envelope.data)`;
2. stores it so that a repeat changes nothing, in whatever order reports arrive;
3. after the commit, publishes a `Receipt` at QoS 0. It does so also for a repeat, and for a report that
   it refuses for good, or the vehicle would send that one for ever.

The vehicle sends again whatever no receipt covers, so the server needs no persistent MQTT session, and may
drop what it has no room for.
"""

from collections.abc import Iterable
from typing import ClassVar

from pydantic import Field
from typing_extensions import Self

from fleet.wire.message import BinaryMessage, Count, Message, Time, Token
from fleet.wire.topics import Down

MAX_RECEIPT_RANGES = 1000


class Envelope(BinaryMessage):
    """An envelope carries one encoded report, with the numbers that identify it."""

    stream: Token  # Names one outbox. With the vehicle and `seq` it names one report for ever.
    seq: Count
    sent: Time  # The vehicle's clock at this attempt: judge clock skew from it, never from a report's times.


class Receipt(Message):
    """A receipt tells a vehicle which of its reports the server has stored, or has refused for good."""

    kind: ClassVar[str] = Down.RECEIPT

    stream: Token
    ranges: list[tuple[Count, Count]] = Field(max_length=MAX_RECEIPT_RANGES)  # first and last, inclusive

    @classmethod
    def covering(cls, stream: str, seqs: Iterable[int]) -> list[Self]:
        """Builds receipts for exactly these sequence numbers. One receipt nearly always suffices."""
        ranges: list[tuple[int, int]] = []
        for seq in sorted(set(seqs)):
            first = ranges.pop()[0] if ranges and ranges[-1][1] == seq - 1 else seq
            ranges.append((first, seq))
        starts = range(0, len(ranges), MAX_RECEIPT_RANGES)
        return [cls(stream=stream, ranges=ranges[at : at + MAX_RECEIPT_RANGES]) for at in starts]
