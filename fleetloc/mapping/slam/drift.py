"""Bounds how far two stretches of a drive may have drifted apart, along the best path between them in the
graph.
"""

import heapq
import math
from collections import defaultdict
from typing import NamedTuple

from fleet.geometry import Pose, Region

# The bound is generous, since the errors of successive steps tend to have the same sign.
DRIFT_SIGMAS, DRIFT_SHARE = 5.0, 0.004
MAX_RADIUS_M = 150.0  # A kilometre of rough ground has been seen to drift by half of this.
MIN_TURN_RAD = 0.05  # What a single match may be off by.


class Drift(NamedTuple):
    """Drift is the uncertainty that adds up along a path through the graph."""

    yaw_variance: float = 0.0
    variance: float = 0.0
    length_m: float = 0.0

    def plus(self, other: "Drift") -> "Drift":
        return Drift(
            self.yaw_variance + other.yaw_variance,
            self.variance + other.variance,
            self.length_m + other.length_m,
        )

    @property
    def radius_m(self) -> float:
        per_m = DRIFT_SIGMAS * math.sqrt(self.yaw_variance) / 2 + DRIFT_SHARE
        return min(DRIFT_SIGMAS * math.sqrt(self.variance) + per_m * self.length_m, MAX_RADIUS_M)

    def region(self, centre: Pose) -> Region:
        turn_rad = DRIFT_SIGMAS * math.sqrt(self.yaw_variance) + MIN_TURN_RAD
        return Region(centre, self.radius_m, min(turn_rad, math.pi))


class StretchGraph:
    """This graph has the stretches of a drive as a chain, numbered from zero, and loop closures as ties."""

    def __init__(self) -> None:
        self._drifts: list[Drift] = []  # This is the drift that builds up within each stretch.
        self._ties: defaultdict[int, set[int]] = defaultdict(set)

    def grow(self, stretch: int, step: Drift) -> None:
        """Adds a step's drift to the newest stretch, or starts the next stretch with it."""
        if stretch == len(self._drifts):
            self._drifts.append(Drift())
        self._drifts[stretch] = self._drifts[stretch].plus(step)

    def tie(self, one: int, other: int) -> None:
        self._ties[one].add(other)
        self._ties[other].add(one)

    def drifts_from(self, start: int, wanted: set[int]) -> dict[int, Drift]:
        """Returns the least drift from `start` to each wanted stretch, by Dijkstra's search.

        A tie adds none.
        """
        found: dict[int, Drift] = {}
        queue = [(self._drifts[start], start)]
        while wanted:
            drift, stretch = heapq.heappop(queue)
            if stretch in found:
                continue
            found[stretch] = drift
            wanted.discard(stretch)
            for other in {stretch - 1, stretch + 1, *self._ties[stretch]}:
                if 0 <= other < len(self._drifts) and other not in found:
                    grown = drift if other in self._ties[stretch] else drift.plus(self._drifts[other])
                    heapq.heappush(queue, (grown, other))
        return found
