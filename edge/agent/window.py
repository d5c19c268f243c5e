"""Which reports to send next: a bounded number unconfirmed, the newest poses first, the rest in order."""

import itertools
import math
from typing import NamedTuple

from edge.agent.outbox import Outbox
from edge.agent.outbox_file import Entry
from fleet.wire.delivery import Receipt

WINDOW_REPORTS = 64  # With receipts ten times a second, an hour's backlog drains in about 20 s.
WINDOW_BYTES = 131_072  # What live poses may have to queue behind: a second of poor Wi-Fi.
LIVE_REPORTS = 8  # Room beyond the window that only the newest poses may take.
FIRST_RESEND_S = 2.0  # Well past the time that a server takes to commit.
LONGEST_RESEND_S = 8.0


class _Flight(NamedTuple):
    order: int
    sent_s: float
    size_bytes: int


class Window:
    """For one connection and one stream. Times are from any steady clock."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.stream = outbox.stream
        self._flights: dict[int, _Flight] = {}
        self._cursor = 0  # Sweeps the outbox, so that reports which never arrive cannot block the others.
        self._live_seq = 0
        self._resend_s = FIRST_RESEND_S
        self._heard_s = -math.inf
        self._order = itertools.count()
        self._confirmed_order = -1  # Of the latest sending that got through.

    def confirm(self, receipt: Receipt, now_s: float) -> None:
        if receipt.stream != self.stream:
            return
        self._heard_s, self._resend_s = now_s, FIRST_RESEND_S
        for seq in list(self._flights):
            if any(first <= seq <= last for first, last in receipt.ranges):
                self._confirmed_order = max(self._confirmed_order, self._flights.pop(seq).order)

    def take(self, now_s: float) -> list[Entry]:
        """What to send now, in order. It counts as sent."""
        self._expire(now_s)
        taken = []
        live = self._outbox.newest_poses(self._live_seq)
        if live and len(self._flights) < WINDOW_REPORTS + LIVE_REPORTS:
            self._live_seq = live.seq
            if live.seq not in self._flights:
                self._flights[live.seq] = _Flight(next(self._order), now_s, len(live.data))
                taken.append(live)
        taken += self._sweep(now_s)
        if self._has_room() and self._outbox.depth > len(self._flights):
            self._cursor = 0
            taken += self._sweep(now_s)
        return taken

    def _sweep(self, now_s: float) -> list[Entry]:
        taken = []
        for entry in self._outbox.after(self._cursor, WINDOW_REPORTS) if self._has_room() else []:
            if not self._has_room():
                break
            self._cursor = entry.seq
            if entry.seq not in self._flights:
                self._flights[entry.seq] = _Flight(next(self._order), now_s, len(entry.data))
                taken.append(entry)
        return taken

    def _has_room(self) -> bool:
        flights = self._flights.values()
        return len(flights) < WINDOW_REPORTS and sum(each.size_bytes for each in flights) < WINDOW_BYTES

    def _expire(self, now_s: float) -> None:
        """While receipts keep coming in order the link is only slow, and repeats would slow it more."""
        for seq, flight in list(self._flights.items()):
            if now_s - flight.sent_s < self._resend_s:
                continue
            if flight.order < self._confirmed_order:  # Overtaken, so lost. The next sweep takes it.
                del self._flights[seq]
            elif now_s - self._heard_s >= self._resend_s:
                self._flights.clear()
                self._live_seq = 0  # The newest poses go again, and show whether the server is there.
                if self._heard_s < flight.sent_s:  # It is not, so keep the backlog in order for its return.
                    self._cursor = 0
                    self._resend_s = min(2 * self._resend_s, LONGEST_RESEND_S)
                return
