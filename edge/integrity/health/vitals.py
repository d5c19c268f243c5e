"""Gathers the symptoms of one localizer between health reports."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from edge.estimate import Estimate
from edge.integrity.health.passes import Passes
from edge.integrity.health.scanner import ScannerCondition
from edge.measurements import OdometryTwist, Scan
from edge.reflectors.counts import ReflectorCount
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.states import State
from fleet.wire.reports import Strain

MOVING = 0.05  # The vehicle moves if its speeds and turn rate, in m/s and rad/s, add up to more than this.
MIN_REPORTED_M = 0.05  # Smaller values of a `Strain` are not sent.
FRESH_S = 0.6  # The wheels are compared with scans only while both keep coming.


class Symptoms(NamedTuple):
    """The localizer's part of one health report."""

    vehicle: dict[str, Any]  # Fields of `Health`
    scanners: dict[str, dict[str, Any]]  # By name: fields of `SensorHealth`


class Vitals:
    """Watches the localizer's inputs and outputs for signs of trouble.

    Two of them are summed between reports. The pull is how far scans have corrected the position, and the
    slip is how much further the wheels rolled than the vehicle moved.
    """

    def __init__(self) -> None:
        self._scanners: defaultdict[str, ScannerCondition] = defaultdict(ScannerCondition)
        self.is_urgent = False  # A scanner has frozen since the symptoms were last taken.
        self._passes = Passes()
        self._latest: Estimate | None = None
        self._odometry: Pose | None = None
        self._trusted = False  # True once the vehicle has been localized since it was last `starting`.
        # Why the vehicle was lost. It is kept until it has been reported and the vehicle is localized again.
        self._lost: str | None = None
        self._travel_m = self._jump_m = 0.0
        self._pull_x = self._pull_y = self._pull_variance = self._slip_m = 0.0
        self._rolled_m, self._rolled_at = 0.0, -math.inf
        self._scanned: tuple[float, float, float] | None = None  # The time, x and y of the last scan.

    def add_odometry_pose(self, time: float, pose: Pose) -> None:
        if self._odometry and time - self._rolled_at < FRESH_S:
            self._rolled_m += pose.distance(self._odometry)
        self._odometry, self._rolled_at = pose, time

    def add_odometry_twist(self, twist: OdometryTwist) -> None:
        speed = math.hypot(twist.vx, 0.0 if math.isnan(twist.vy) else twist.vy)
        if 0 < twist.time - self._rolled_at < FRESH_S and math.isfinite(speed):
            self._rolled_m += speed * (twist.time - self._rolled_at)
        self._rolled_at = twist.time

    def is_fresh(self, scan: Scan) -> bool:
        """Adds a scan to its scanner's condition, and returns False if it repeats the one before.

        Such a scan must not be used, since it would hold the pose still while the vehicle drives on.
        """
        moving = self._latest is not None and sum(map(abs, self._latest.twist)) > MOVING
        condition = self._scanners[scan.sensor]
        was_frozen = condition.is_frozen
        condition.add(scan, self._travel_m, moving=moving)
        self.is_urgent |= condition.is_frozen and not was_frozen
        return not condition.is_stale

    def add_correction(self, time: float, before: Sequence[float], after: Floats) -> None:
        """Adds to the pull and the slip, given the filter's `summary` before and after a scan."""
        x, y = after[:2].tolist()
        last, rolled_m = self._scanned, self._rolled_m
        self._scanned, self._rolled_m = (time, x, y), 0.0
        if last is None or self._latest is None or not self._latest.state.is_drivable:
            return
        self._pull_x, self._pull_y = self._pull_x + x - before[0], self._pull_y + y - before[1]
        # This is the variance of the circle around the error ellipse, since wheels that hold their line may
        # still measure distance badly.
        xx, xy, yy = before[3], before[4], before[6]
        self._pull_variance += xx + yy + math.hypot(xx - yy, 2 * xy)
        if time - last[0] < FRESH_S and time - self._rolled_at < FRESH_S:
            self._slip_m += rolled_m - math.hypot(x - last[1], y - last[2])

    def add_estimate(self, estimate: Estimate) -> None:
        last, self._latest = self._latest, estimate
        if estimate.state is State.STARTING:
            self._trusted, self._jump_m = False, 0.0
        elif estimate.state is State.LOST:
            self._lost = self._lost or estimate.reason
        if last:
            step_s = min(estimate.time - last.time, 1.0)  # Scans are late, so steps back cancel steps ahead.
            self._travel_m += math.hypot(*estimate.twist[:2]) * step_s
            if estimate.epoch != last.epoch and self._trusted:
                self._jump_m = max(self._jump_m, math.hypot(estimate.x - last.x, estimate.y - last.y))
        self._trusted |= estimate.state is State.LOCALIZED

    def take(self, counts: Sequence[ReflectorCount]) -> Symptoms:
        """Returns the symptoms since the last call, and resets the sums."""
        scanners = {name: each.symptoms() for name, each in self._scanners.items()}
        latest, self.is_urgent = self._latest, False
        if latest is None:
            return Symptoms({}, scanners)
        vehicle = self._passes.take(latest.time, counts) | {
            "lost": self._lost,
            "strain": self._strain(latest),
        }
        if latest.state is State.LOCALIZED:
            self._lost = None
        self._pull_x = self._pull_y = self._pull_variance = self._slip_m = self._jump_m = 0.0
        return Symptoms(vehicle, scanners)

    def _strain(self, latest: Estimate) -> Strain | None:
        reckoning = latest.state is State.ODOMETRY_ONLY
        measured = {
            "pull_m": math.hypot(self._pull_x, self._pull_y),
            "slip_m": abs(self._slip_m),
            "jump_m": self._jump_m,
            "reflector_gap_m": self._passes.gap_m,
            "sigma_m": math.sqrt(max(latest.covariance[0] + latest.covariance[3], 0.0)) if reckoning else 0.0,
        }
        sent = {
            name: round(value, 2) for name, value in measured.items() if MIN_REPORTED_M < value < math.inf
        }
        if "pull_m" in sent and 0 < self._pull_variance < math.inf:
            sent["pull_sigmas"] = round(sent["pull_m"] / math.sqrt(self._pull_variance), 1)
        return Strain(**sent) if sent else None
