"""What comes out of the localizer: the estimate, and the reports from which its integrity state follows.

No sensor sets the state. Each one reports what it found, and `edge.integrity` draws the conclusion.
Odds and likelihood ratios are natural logarithms throughout, so they add up. Their unit is the nat.
"""

import math
from typing import NamedTuple, Protocol

from fleet.geometry import Pose, Region
from fleet.states import State

RISK = 1e-3  # The integrity risk: the probability that the true position lies outside the bound.
MISLEADING = 0.05  # The probability that one measurement misleads, however clear it looks.
PLACE_M = 0.5  # Poses this close are one place: from either, the matcher finds the other.
PLACE_RAD = 0.25

OFF_MAP_SHARE = 0.42  # Off the map, some look-alike place reaches this share of a perfect fit.
CLUTTER_SHARE = 0.4  # An unmapped beam costs a tracked pose this share of what it costs any other.

DECISIVE_NATS = -math.log(RISK)
MAX_NATS = -math.log(MISLEADING)  # The most that one measurement says for or against the pose.
BOUND_SIGMAS = math.sqrt(2 * DECISIVE_NATS)  # A round Gaussian in the plane leaves RISK outside this radius.


class Estimate(NamedTuple):
    """The pose of the vehicle in the map frame at one time, and how far it can be trusted."""

    time: float
    x: float
    y: float
    yaw: float
    covariance: tuple[float, ...]  # xx, xy, x-yaw, yy, y-yaw, yaw-yaw
    twist: tuple[float, ...]  # vx, vy and wz in the vehicle frame
    state: State
    match: float  # 0 to 1: how much of the last scan the static map explains
    epoch: int  # Rises whenever the pose is not continuous with the one before.
    reason: str  # Why the state is not `localized`; otherwise empty.
    bound: float  # The radius in metres that holds the true position 99.9% of the time. Always finite.

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)


def same_place(one: Pose, other: Pose) -> bool:
    return Region(one, PLACE_M, PLACE_RAD).holds(other)


def log_places(area_m2: float, turn_rad: float = math.pi) -> float:
    """The logarithm of the number of places in an area. The more there are, the likelier is a chance fit."""
    return math.log(max(area_m2 / PLACE_M**2, 1.0) * max(2 * min(turn_rad, math.pi) / PLACE_RAD, 1.0))


class Likelihood(NamedTuple):
    """How much likelier a scan is from one pose than from a random one, split by what its beams met."""

    mapped: float = 0.0  # From beams that end on the map. Never negative.
    unmapped: float = 0.0  # From beams that end on something else. Never positive.
    through: float = 0.0  # From beams that pass through mapped structure. Never positive.
    learned: float = 0.0  # What the unmapped beams would add if the dynamic map counted as mapped.
    variance: float = 0.0  # Of the total, had the changes that the scan shows fallen on other beams.
    perfect: float = 0.0  # The total if every beam lay right on the surface that is nearest to it.

    @property
    def total(self) -> float:
        return self.mapped + self.unmapped + self.through

    @property
    def support(self) -> float:
        """The total for a pose that is being tracked.

        What the vehicle has learned counts as mapped, and clutter costs less: a pose with a track behind it
        needs only to fit better than a random one, not better than the best of a whole map.
        """
        return self.mapped + self.learned + self.through + CLUTTER_SHARE * self.unmapped

    @property
    def chance(self) -> float:
        """By how much a place that is just as good may fall short of this one.

        Things have been moved by chance, and a map's cells cut even identical walls differently.
        """
        return math.sqrt(self.variance) + MISLEADING * self.mapped

    @property
    def off_map(self) -> float:
        """The total that some look-alike reaches when the true place is not on the map."""
        return OFF_MAP_SHARE * self.perfect

    def excuse(self, better: "Likelihood") -> float:
        """By how much the total may fall short of another place's, without this being the worse place.

        Besides chance, that is what its hits lose because the map expects less of their surfaces to stay.
        """
        return better.chance + max(better.perfect - self.perfect, 0.0)

    def plus(self, other: "Likelihood") -> "Likelihood":
        """Of two independent parts of a scan, such as its walls and its reflectors."""
        return Likelihood(*(a + b for a, b in zip(self, other, strict=True)))


class Judged(NamedTuple):
    """A measurement speaks for the pose by `nats`, or against it. `objection` is the reason if it is lost."""

    time: float
    nats: float
    objection: str


class Vouched(NamedTuple):
    """A run of absolute fixes, each good to `sigma_m`, agrees with the pose and confirms it for `hold_s`."""

    time: float
    hold_s: float
    sigma_m: float


class Distrusted(NamedTuple):
    """The pose may be anywhere, and only a search can restore the trust in it."""

    state: State
    reason: str


class Placed(NamedTuple):
    """There is one pose again, at even odds. It is `localized` once measurements have confirmed it."""

    reason: str


class Jumped(NamedTuple):
    """The pose is not continuous with the one before."""


Report = Judged | Vouched | Distrusted | Placed | Jumped


class Trust(Protocol):
    """The integrity state as a sensor sees it. It can be read, and changed only by a report."""

    @property
    def state(self) -> State: ...
    @property
    def epoch(self) -> int: ...
    @property
    def has_pose(self) -> bool: ...
    @property
    def needs_search(self) -> bool: ...
    @property
    def reckoned(self) -> bool: ...
    @property
    def is_tracking(self) -> bool: ...
    def yields_to(self, time: float, sigma_m: float) -> bool: ...
    def report(self, report: Report) -> None: ...
