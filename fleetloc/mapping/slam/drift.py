"""How far apart two stretches of a drive may have drifted, by the best way between them in the graph."""

import heapq
import math
from collections import defaultdict
from typing import NamedTuple

from edge.evidence import Region
from fleet.geometry import Pose

DRIFT_SIGMAS, DRIFT_SHARE = 5.0, 0.004  # Errors of successive steps lean the same way.
MAX_RADIUS_M = 150.0  # A kilometre of rough ground has been seen to drift by half of this.
MIN_TURN_RAD = 0.05  # What a single match may be off by.


class Drift(NamedTuple):
    """What adds up along a way through the graph."""

    yaw_variance: float = 0.0
    variance: float = 0.0
    length_m: float = 0.0

    def plus(self, other: "Drift") -> "Drift":
        return Drift(*(a + b for a, b in zip(self, other, strict=True)))

    def region(self, centre: Pose) -> Region:
        yaw = DRIFT_SIGMAS * math.sqrt(self.yaw_variance)
        radius = DRIFT_SIGMAS * math.sqrt(self.variance) + (yaw / 2 + DRIFT_SHARE) * self.length_m
        return Region(centre, min(radius, MAX_RADIUS_M), min(yaw + MIN_TURN_RAD, math.pi))


class Stretches:
    """A chain, numbered from zero, with ties across it."""

    def __init__(self) -> None:
        self._drifts: list[Drift] = []  # through each
        self._ties: defaultdict[int, set[int]] = defaultdict(set)

    def grow(self, stretch: int, step: Drift) -> None:
        """The newest stretch, or the next."""
        if stretch == len(self._drifts):
            self._drifts.append(Drift())
        self._drifts[stretch] = self._drifts[stretch].plus(step)

    def tie(self, one: int, other: int) -> None:
        self._ties[one].add(other)
        self._ties[other].add(one)

    def drifts_from(self, start: int, wanted: set[int]) -> dict[int, Drift]:
        """By Dijkstra's search. A tie adds nothing."""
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
