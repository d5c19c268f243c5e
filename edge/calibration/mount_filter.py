"""Estimates each scanner's mount and delay from how its matches move, against how the wheels say it moves.

This is hand-eye calibration by a small EKF, beside the pose filter (Kuemmerle, Grisetti and Burgard, 2011).
Driving straight shows a scanner's yaw, turning shows its position, and a change of speed shows its delay. Two
scanners also show how they lie to each other. The wheels define the vehicle's frame and its clock.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edge.estimate import BOUND_SIGMAS, DECISIVE_NATS
from edge.filter.reckoning import DeadReckoning
from fleet.arrays import Floats
from fleet.geometry import Pose, wrap
from fleet.vehicle import Odometry

# A scanner's errors against the vehicle file: its position in the vehicle frame, its turn about that
# position, and how late its stamps are. These are their names, and their usual size if not calibrated.
ERRORS = ("x", "y", "yaw", "delay")
USUAL_SIGMAS = np.array([0.02, 0.02, math.radians(1.0), 0.1])
MOUNT, DELAY = (0, 1, 2), (3,)  # These groups of ERRORS are each right or wrong as a whole.
_ODOMETRY_SIGMAS = np.array([0.02, 0.04, 0.03])  # Its scale, its turn's scale, and its turn in each metre.
_ODOMETRY_WALK = 0.003  # The share of those by which they change in each step, with load and floor.
_JITTER_S = 0.001  # of a stamp
_SLOPE_S = 0.05  # A speed is the mean over this long to either side.
_STEADY = 0.1  # A smaller change of a speed over a step, in m/s or rad/s, is taken for noise.
_FIRST_FACTOR = 0.1  # Most wheels are this much less noisy than the cautious defaults of the vehicle file.
_NOISE_RATE = 0.05  # The noise is learned over about twenty steps,
_CHANGE_RATE = 0.06  # and a change of a mount is looked for in about as many.
_NUDGE = 1e-4  # for numerical derivatives


class Sample(NamedTuple):
    """Where one scan was matched, in terms of the vehicle file's mount and delay."""

    scanner: int
    time: float
    pose: Pose
    origin: tuple[float, float]  # The scanner's position on the vehicle.
    covariance: Floats  # of `pose`, 3 x 3


def correction(errors: Floats, origin: tuple[float, float]) -> Pose:
    """What moves a scan's points from where the vehicle file puts them to where they are."""
    (x, y, yaw, _), (ox, oy) = errors.tolist(), origin
    return Pose(ox + x, oy + y, yaw).compose(Pose(-ox, -oy))


class MountFilter:
    """The state holds the odometry's three errors, and then the four of each scanner."""

    def __init__(self, odometry: Odometry) -> None:
        self._odometry = odometry
        self.state = np.array([0.0, odometry.turn_scale - 1, -odometry.turn_bias])
        self.covariance = np.diag(_ODOMETRY_SIGMAS**2)
        # The factors on each axis's noise: of one scanner's steps, and of those between two scanners.
        self._noise_factors, self._steps = np.array([[_FIRST_FACTOR] * 3, [1.0] * 3]), 0
        self._top_speeds = np.zeros(3)
        self._speed_changes: defaultdict[int, Floats] = defaultdict(lambda: np.zeros(3))  # by scanner
        # What the recent innovations say about a jump of the state: their gradient and their information.
        self._pull, self._pull_information = np.zeros(3), np.zeros((3, 3))

    @staticmethod
    def part(scanner: int) -> slice:
        return slice(3 + 4 * scanner, 7 + 4 * scanner)

    @staticmethod
    def rows(scanners: Iterable[int], group: tuple[int, ...]) -> list[int]:
        return [3 + 4 * scanner + k for scanner in scanners for k in group]

    @property
    def has_noisy_wheels(self) -> bool:
        """Whether they are noisier than the vehicle file allows. That noise then biases the delay."""
        return bool(self._noise_factors[0].max() > 1)

    def is_delay_confirmed(self, scanner: int) -> bool:
        """Whether its steps have fitted while a speed rose and fell again.

        Wheels that slip as the vehicle pulls away look just like late scans, but not when it brakes as well.
        """
        return bool((self._speed_changes[scanner] > 1.8 * np.maximum(self._top_speeds, 2 * _STEADY)).any())

    def add_scanner(self, errors: Floats, sigmas: Floats) -> int:
        """Returns its number."""
        self.state, self._pull = np.append(self.state, errors), np.pad(self._pull, (0, 4))
        self.covariance = np.pad(self.covariance, (0, 4))
        self._pull_information = np.pad(self._pull_information, (0, 4))
        self.covariance[-4:, -4:] = np.diag(sigmas**2)
        return (len(self.state) - 7) // 4

    def fuse(self, first: Sample, second: Sample, reckoning: DeadReckoning) -> None:
        """Compares the step between two matches with the odometry's, if that covers their times."""
        ends = [self._around(each, reckoning) for each in (first, second)]
        if ends[0] is None or ends[1] is None:
            return
        # Noise in the speeds is also in the step between them, and would pass for a delay.
        (start, before), (end, after) = ends[0], ends[1]
        is_steady, mean = np.abs(after - before) < _STEADY, (before + after) / 2
        before, after = np.where(is_steady, mean, before), np.where(is_steady, mean, after)
        miss, slopes = self._linearized(first, second, (start, before), (end, after))
        kind = int(first.scanner != second.scanner)
        scales = np.sqrt(self._noise_factors[kind])
        matches, wheels = self._noise(first, second, ends[0], ends[1])
        noise = (matches + wheels) * np.outer(scales, scales) if kind else matches + wheels * scales**2
        spread = slopes @ self.covariance @ slopes.T + noise
        squared = np.minimum(miss**2 / spread.diagonal(), BOUND_SIGMAS**2)
        self._steps += 1 - kind
        change = (
            max(_NOISE_RATE, 2 / (self._steps + 6)) * (squared - 1) * noise.diagonal() / spread.diagonal()
        )
        self._noise_factors[kind] = np.clip(self._noise_factors[kind] * (1 + change), (0.005, 1.0)[kind], 100)
        # Slipping wheels and wrong matches are outliers, and pull no harder than a usual step can.
        excess = float(miss @ np.linalg.solve(spread, miss)) / BOUND_SIGMAS**2
        self._top_speeds = np.maximum(self._top_speeds, np.abs(after))
        if excess <= 1 and not kind:
            self._speed_changes[first.scanner] += np.abs(after - before)
        weighted = slopes.T @ np.linalg.inv(spread * max(excess, 1.0))
        gain = self.covariance @ weighted
        self.state -= gain @ miss
        self.covariance -= gain @ slopes @ self.covariance
        self.covariance = (self.covariance + self.covariance.T) / 2
        self.covariance[:3, :3] += np.diag((_ODOMETRY_WALK * _ODOMETRY_SIGMAS) ** 2)
        self._watch_for_knocks(weighted @ miss, weighted @ slopes)

    def _watch_for_knocks(self, pull: Floats, information: Floats) -> None:
        """Forgets what is known of the scanners if the recent innovations keep pointing away from it.

        This is a generalized likelihood ratio test for a jump of one scanner's errors.
        """
        self._pull = (1 - _CHANGE_RATE) * self._pull + pull
        self._pull_information = (1 - _CHANGE_RATE) ** 2 * self._pull_information + information
        scanners = (len(self.state) - 3) // 4
        for scanner, group in itertools.product(range(scanners), (MOUNT, DELAY)):
            rows, usual = self.rows([scanner], group), USUAL_SIGMAS[list(group)]
            known = self._pull_information[np.ix_(rows, rows)] + np.diag(usual**-2)
            if self._pull[rows] @ np.linalg.solve(known, self._pull[rows]) / 2 > 3 * DECISIVE_NATS:
                rows = self.rows(range(scanners), group)  # Between two scanners, either may have moved.
                self.covariance[rows, rows] += np.tile(usual**2, scanners)
                self._pull[:], self._pull_information[:] = 0.0, 0.0
                if group == DELAY:
                    self._speed_changes.clear()
                self._noise_factors = np.minimum(self._noise_factors, 1.0)
                return

    def _around(self, sample: Sample, reckoning: DeadReckoning) -> tuple[Pose, Floats] | None:
        """The odometry's pose and twist when the scan was taken."""
        time = sample.time - self.state[self.part(sample.scanner)].item(3)
        before, pose, after = (reckoning.pose_at(time + each) for each in (-_SLOPE_S, 0.0, _SLOPE_S))
        if before is None or pose is None or after is None:
            return None
        return pose, np.subtract(pose.between(after), pose.between(before)) / (2 * _SLOPE_S)

    def _linearized(
        self, first: Sample, second: Sample, start: tuple[Pose, Floats], end: tuple[Pose, Floats]
    ) -> tuple[Floats, Floats]:
        """The matched step less the odometry's, and its derivatives by the state."""
        parts = self.part(first.scanner), self.part(second.scanner)

        def miss(state: Floats) -> Floats:
            matched, reckoned = [], []
            for sample, part, (pose, twist) in zip((first, second), parts, (start, end), strict=True):
                matched.append(sample.pose.compose(correction(state[part], sample.origin).inverse()))
                earlier_s = state[part].item(3) - self.state[part].item(3)
                reckoned.append(pose.compose(Pose(*(-earlier_s * twist).tolist())))
            (x, y, turn), seen = reckoned[0].between(reckoned[1]), matched[0].between(matched[1])
            scale, turn_scale, veer = state[:3].tolist()
            extra = turn_scale * turn + veer * x
            aside = extra / 2 + self._odometry.crab
            x, y = (1 + scale) * (x - aside * y), (1 + scale) * (y + aside * x)
            return np.array([seen.x - x, seen.y - y, wrap(seen.yaw - turn - extra)])

        here, slopes = miss(self.state), np.zeros((3, len(self.state)))
        for k in {0, 1, 2, *(k for part in parts for k in range(part.start, part.stop))}:
            nudged = self.state.copy()
            nudged[k] += _NUDGE
            slopes[:, k] = (miss(nudged) - here) / _NUDGE
        return here, slopes

    def _noise(
        self, first: Sample, second: Sample, start: tuple[Pose, Floats], end: tuple[Pose, Floats]
    ) -> tuple[Floats, Floats]:
        """The covariance of a step's miss: from both matches and their stamps, and from the wheels."""
        step, odometry = start[0].between(end[0]), self._odometry
        distance_m, turned = math.hypot(step.x, step.y), abs(step.yaw)
        c, s = math.cos(first.pose.yaw), math.sin(first.pose.yaw)
        from_map = np.array([[c, s, 0.0], [-s, c, 0.0], [0.0, 0.0, 1.0]])
        travel = odometry.distance_sigma**2 * (distance_m + 0.2 * turned)
        turn = odometry.turn_sigma**2 * turned + odometry.veer_sigma**2 * distance_m
        stamps = np.diag(_JITTER_S**2 * (start[1] ** 2 + end[1] ** 2))
        matches = from_map @ (first.covariance + second.covariance) @ from_map.T
        return matches + stamps, np.diag([travel, travel, turn])
