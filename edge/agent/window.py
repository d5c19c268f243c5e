"""Chooses the reports to send next: the newest poses first, then the rest in order, with few unconfirmed."""

import itertools
import math
from typing import NamedTuple

from edge.agent.outbox import Outbox
from edge.agent.outbox_file import Entry
from fleet.wire.delivery import Receipt

WINDOW_REPORTS = 64  # With receipts ten times a second, an hour's backlog drains in about 20 s.
WINDOW_BYTES = 131_072  # Live poses may have to queue behind this much, which is a second of poor Wi-Fi.
LIVE_REPORTS = 8  # Room beyond the window that only the newest poses may take.
FIRST_RESEND_S = 2.0  # Well past the time that a server takes to commit.
LONGEST_RESEND_S = 8.0


class _InFlight(NamedTuple):
    """This describes a report that was sent and is not confirmed yet."""

    order: int
    sent_s: float
    size_bytes: int


class Window:
    """The send window tracks the unconfirmed reports of one connection and one stream, and resends lost ones.

    Times may come from any steady clock.
    """

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.stream = outbox.stream
        self._in_flight: dict[int, _InFlight] = {}
        # This moves through the whole outbox, so that reports which never arrive cannot block the others.
        self._cursor = 0
        self._live_seq = 0
        self._resend_s = FIRST_RESEND_S
        self._heard_s = -math.inf
        self._order = itertools.count()
        self._confirmed_order = -1  # This is the order of the latest sending that was confirmed.

    def confirm(self, receipt: Receipt, now_s: float) -> None:
        if receipt.stream != self.stream:
            return
        self._heard_s, self._resend_s = now_s, FIRST_RESEND_S
        for seq in list(self._in_flight):
            if any(first <= seq <= last for first, last in receipt.ranges):
                self._confirmed_order = max(self._confirmed_order, self._in_flight.pop(seq).order)

    def take(self, now_s: float) -> list[Entry]:
        """Returns the reports to send now, in order, and counts them as sent."""
        self._expire(now_s)
        taken = []
        live = self._outbox.newest_poses(self._live_seq)
        if live and len(self._in_flight) < WINDOW_REPORTS + LIVE_REPORTS:
            self._live_seq = live.seq
            if live.seq not in self._in_flight:
                self._in_flight[live.seq] = _InFlight(next(self._order), now_s, len(live.data))
                taken.append(live)
        taken += self._sweep(now_s)
        if self._has_room() and self._outbox.depth > len(self._in_flight):
            self._cursor = 0
            taken += self._sweep(now_s)
        return taken

    def _sweep(self, now_s: float) -> list[Entry]:
        taken = []
        for entry in self._outbox.after(self._cursor, WINDOW_REPORTS) if self._has_room() else []:
            if not self._has_room():
                break
            self._cursor = entry.seq
            if entry.seq not in self._in_flight:
                self._in_flight[entry.seq] = _InFlight(next(self._order), now_s, len(entry.data))
                taken.append(entry)
        return taken

    def _has_room(self) -> bool:
        in_flight = self._in_flight.values()
        return len(in_flight) < WINDOW_REPORTS and sum(each.size_bytes for each in in_flight) < WINDOW_BYTES

    def _expire(self, now_s: float) -> None:
        """Frees overdue reports to be sent again.

        While receipts keep coming in order the link is only slow, and repeats would slow it more.
        """
        for seq, sending in list(self._in_flight.items()):
            if now_s - sending.sent_s < self._resend_s:
                continue
            # A later report was confirmed, so this one is lost. The next sweep sends it again.
            if sending.order < self._confirmed_order:
                del self._in_flight[seq]
            elif now_s - self._heard_s >= self._resend_s:
                self._in_flight.clear()
                self._live_seq = 0  # The newest poses go again, and show whether the server is there.
                # The server is away, so restart from the oldest report for its return.
                if self._heard_s < sending.sent_s:
                    self._cursor = 0
                    self._resend_s = min(2 * self._resend_s, LONGEST_RESEND_S)
                return
