"""One time for the evidence of a map, from the clocks of its vehicles.

The site's own clock will not do, since a replay runs ahead of it. Neither will the newest stamp, since one
wrong clock would then age everything.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import median_high, median_low

from sqlalchemy import Connection

from server.store import presence
from server.store.database import unix_now

TOLERANCE_S = 60.0  # More than a report's way to the site takes, and little against the age of a wall.


@dataclass(frozen=True)
class FleetClock:
    database_now: float
    leads_s: Mapping[int, float]  # By vehicle key: how far its clock is ahead of the database's.

    @cached_property
    def lead_s(self) -> float:
        """The majority's. Where the fleet is split evenly, the database's clock decides."""
        leads = list(self.leads_s.values()) or [0.0]
        return min(max(0.0, median_low(leads)), median_high(leads))

    @property
    def now(self) -> float:
        return self.database_now + self.lead_s

    def late_s(self, vehicle: int) -> float:
        """How far a vehicle's clock is behind both the fleet's and the database's; 0 if hardly."""
        late_s = min(self.lead_s, 0.0) - self.leads_s.get(vehicle, self.lead_s)
        return late_s if late_s > TOLERANCE_S else 0.0

    def common_time(self, vehicle: int, t: float, received_at: float) -> float:
        """A stamp of that vehicle. One from a clock that is late is moved up, and none lies far ahead."""
        t += self.late_s(vehicle)
        slack_s = TOLERANCE_S + max(self.lead_s, 0.0)  # Replays do not run equally fast.
        return t if t <= self.now + slack_s else received_at + self.lead_s


def read_clock(connection: Connection, name: str) -> FleetClock:
    leads_s = presence.clock_leads(connection, name, TOLERANCE_S)
    return FleetClock(unix_now(connection), leads_s)
