"""What comes out of the localizer: the estimate, and the reports from which its integrity state follows.

No sensor sets the state. Each one reports what it found, and `edge.integrity` draws the conclusion.
"""

from enum import Enum, auto
from typing import NamedTuple, Protocol

from fleet.geometry import Pose
from fleet.states import State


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

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)


class Verdict(Enum):
    """What one measurement says about the pose."""

    AGREES = auto()
    SILENT = auto()  # Too little of the map is in view to tell.
    CONTRADICTS = auto()


class Judged(NamedTuple):
    """A measurement was compared with the map. `objection` is the reason to give if the pose is lost."""

    time: float
    verdict: Verdict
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
    """There is one pose again. It is `localized` once measurements have agreed for `probation_s`."""

    reason: str
    probation_s: float = 0.0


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
