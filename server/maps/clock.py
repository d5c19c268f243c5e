"""Gives the deltas of a map one common time, from the clocks of the vehicles on it.

The merge needs to know how old each delta is. The site's own clock will not do, since a replay runs ahead of
it. Neither will the newest stamp, since one wrong clock would then age everything.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import median_high, median_low

from sqlalchemy import Connection

from server.store import presence
from server.store.database import unix_now

# A clock may be off by this much. It is more than a report takes to arrive, and little against
# `merge.min_age_s`.
TOLERANCE_S = 60.0


@dataclass(frozen=True)
class FleetClock:
    """The time that most vehicles of a map agree on, and how far each vehicle is from it."""

    database_now: float
    leads_s: Mapping[int, float]  # This is how far each clock is ahead of the database's, by vehicle key.

    @cached_property
    def lead_s(self) -> float:
        """How far the majority is ahead of the database. In an even split, the database's clock decides."""
        leads = list(self.leads_s.values()) or [0.0]
        return min(max(0.0, median_low(leads)), median_high(leads))

    @property
    def now(self) -> float:
        return self.database_now + self.lead_s

    def late_s(self, vehicle: int) -> float:
        """Returns how far a vehicle's clock is behind both the fleet's and the database's, or 0 if little."""
        late_s = min(self.lead_s, 0.0) - self.leads_s.get(vehicle, self.lead_s)
        return late_s if late_s > TOLERANCE_S else 0.0

    def common_time(self, vehicle: int, t: float, received_at: float) -> float:
        """Converts a vehicle's stamp to the common time.

        A stamp from a clock that is behind is moved forward. One far in the future is replaced by the time of
        its arrival.
        """
        t += self.late_s(vehicle)
        slack_s = TOLERANCE_S + max(self.lead_s, 0.0)  # Replays do not run equally fast.
        return t if t <= self.now + slack_s else received_at + self.lead_s


def read_clock(connection: Connection, name: str) -> FleetClock:
    """Reads the common clock of the map with this name."""
    leads_s = presence.clock_leads(connection, name, TOLERANCE_S)
    return FleetClock(unix_now(connection), leads_s)
