"""Corrects the scanners' mounts and delays while driving, and says how much error they may still cause.

An estimate always wanders a little, and a vehicle that docks to the millimetre must not wander with it. So
the vehicle file is kept until the odds are decisive that it is wrong. The same odds shrink the error bound
when it proves right.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from edge.calibration.mount_filter import DELAY, ERRORS, MOUNT, USUAL_SIGMAS, MountFilter, Sample, correction
from edge.estimate import DECISIVE_NATS, RISK
from edge.filter.reckoning import MAX_ACCEL_M_S2, DeadReckoning
from edge.matching.matcher import Match
from edge.matching.quality import LEVER_M
from edge.measurements import Scan, ScanGeometry
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings

STEP_S, STEP_M = 0.5, 0.05  # A step between two matches lasts this long, and counts if it is this far.
# Wheels define the vehicle's frame and clock no better than this, so smaller errors prove nothing.
RESOLUTION = np.array([0.002, 0.002, math.radians(0.04), 0.001])
ORIGIN_M = 0.005  # Tyres scrub and wheels differ, so the point that they turn about is no better known.
OVERNIGHT_SHARE = 0.1  # A restart adds this share of the usual error, as a scanner may have been handled.
MAX_DELAY_S = 0.5  # A larger one is a fault of the clock. One over half of it is applied only once confirmed.
_REPEATS = 10.0  # Two scanners see the same errors of the map for about this many steps.


@dataclass
class _Scanner:
    number: int
    applied: Floats  # The ERRORS that its scans are corrected by.
    origin: tuple[float, float] = (0.0, 0.0)
    heard_at: float = -math.inf  # When its match was last fused.
    saved_delay_s: float = 0.0
    last: Sample | None = None  # Where its present step began.
    geometries: dict[ScanGeometry, ScanGeometry] = field(default_factory=dict)  # corrected, by the given one


class Mounts:
    """The learned mounts and delays of one vehicle's scanners."""

    def __init__(
        self, settings: VehicleSettings, reckoning: DeadReckoning, saved: Mapping[str, tuple[float, float]]
    ) -> None:
        self._filter, self._reckoning, self._saved = MountFilter(settings.odometry), reckoning, saved
        self._is_on = settings.self_calibrate_lasers
        self._scanners: dict[str, _Scanner] = {}
        self._newest: Sample | None = None
        self._paused_until = -math.inf
        self._steps: deque[tuple[Sample, Sample]] = deque(maxlen=16)  # They wait for the odometry after them.
        self._radii = {MOUNT: 0.0, DELAY: 0.0}  # The errors that may be left, in metres and in seconds.
        self.yaw_sigma_rad = 0.0  # By so much may the next scan be turned against the one before.

    def radius_m(self, speed_m_s: float) -> float:
        """How far off the pose may be, with all but the integrity risk, for what is not calibrated yet."""
        if self._reckoning.newest_time == -math.inf:  # Without wheels, the scanners define frame and clock.
            return 0.0
        delay_s = self._radii[DELAY]  # The vehicle may have been faster that long ago.
        return self._radii[MOUNT] + delay_s * (speed_m_s + min(speed_m_s, MAX_ACCEL_M_S2 * delay_s))

    def corrected(self, scan: Scan) -> Scan:
        """A scan that comes paired with its odometry, as in a CARMEN log, is left as it is."""
        if not self._is_on or scan.odometry is not None:
            return scan
        scanner = self._scanners.get(scan.sensor) or self._add(scan)
        given = scan.geometry
        if not any(scanner.applied.tolist()):
            return scan
        if given not in scanner.geometries:
            moved = correction(scanner.applied, given.origin)
            x, y, _ = moved.compose(Pose(*given.origin))
            directions = np.ascontiguousarray(Pose(yaw=moved.yaw).transform(given.directions))
            scanner.geometries = {given: replace(given, origin=(x, y), directions=directions)}
        return replace(scan, time=scan.time - scanner.applied.item(3), geometry=scanner.geometries[given])

    def pause(self, time: float) -> None:
        """The wheels slip. Their false changes of speed would pass for a delay, so no step may span this."""
        self._steps.clear()
        self._newest, self._paused_until = None, time + STEP_S
        for scanner in self._scanners.values():
            scanner.last = None

    def learn(self, sensor: str, time: float, match: Match) -> float:
        """Takes a trusted match of a corrected scan. Returns by how far that has moved the corrections."""
        if (scanner := self._scanners.get(sensor)) is None or time < self._paused_until:
            return 0.0
        time += scanner.applied.item(3)
        last, other, scanner.heard_at = scanner.last, self._newest, time
        is_due = last is None or not 0 <= time - last.time < STEP_S
        pairs = other is not None and other.scanner != scanner.number and 0 <= time - other.time < STEP_S / 2
        if not (is_due or pairs):
            return 0.0
        covariance = np.asarray(np.linalg.inv(match.information + np.eye(3)), np.float64)
        pose = match.pose.compose(correction(scanner.applied, scanner.origin))
        sample = Sample(scanner.number, time, pose, scanner.origin, covariance)
        if other and pairs:
            shared = _REPEATS * match.lasting_variance * np.diag([1.0, 1.0, LEVER_M**-2])
            self._steps.append((other, sample._replace(covariance=covariance + 2 * shared)))
        self._newest = None
        if is_due:
            scanner.last = sample
            if last and 0 < time - last.time < 2 * STEP_S and _length_m(last.pose.between(pose)) > STEP_M:
                self._steps.append((last, sample))
                self._newest = sample
        return self._catch_up(time)

    def learned(self) -> dict[str, tuple[float, float]]:
        """Each correction with its uncertainty, by a name such as `mount.yaw.front`."""
        found = {name: each for name, each in self._saved.items() if name.startswith("mount.")}
        for name, scanner in self._scanners.items():
            part = MountFilter.part(scanner.number)
            left = self._filter.state[part] - scanner.applied
            sigmas = np.sqrt(self._filter.covariance.diagonal()[part] + left**2)
            for error, value, sigma in zip(ERRORS, scanner.applied.tolist(), sigmas.tolist(), strict=True):
                found[f"mount.{error}.{name}"] = value, sigma
        return found

    def _add(self, scan: Scan) -> _Scanner:
        saved = np.array([self._saved.get(f"mount.{error}.{scan.sensor}", (0.0, 1.0)) for error in ERRORS])
        sigmas = np.minimum(np.hypot(saved[:, 1], OVERNIGHT_SHARE * USUAL_SIGMAS), USUAL_SIGMAS)
        number = self._filter.add_scanner(saved[:, 0], sigmas)
        scanner = _Scanner(number, saved[:, 0].copy(), scan.geometry.origin, scan.time, saved.item(3, 0))
        self._scanners[scan.sensor] = scanner
        self._decide(scan.time)
        return scanner

    def _catch_up(self, time: float) -> float:
        fused = False
        while self._steps and self._steps[0][1].time < self._reckoning.newest_time - STEP_S / 2:
            self._filter.fuse(*self._steps.popleft(), self._reckoning)
            fused = True
        return self._decide(time) if fused else 0.0

    def _decide(self, time: float) -> float:
        """Applies the estimates of each group that the vehicle file has wrong. Returns the largest move."""
        scanners = [each for each in self._scanners.values() if abs(time - each.heard_at) < 4 * STEP_S]
        moved_m = 0.0
        for group in (MOUNT, DELAY) if scanners else ():
            rows = MountFilter.rows((each.number for each in scanners), group)
            usual, floor = (np.tile(each[list(group)], len(scanners)) for each in (USUAL_SIGMAS, RESOLUTION))
            estimate, covariance = self._filter.state[rows], self._filter.covariance[np.ix_(rows, rows)]
            applied = np.concatenate([each.applied[list(group)] for each in scanners])
            blurred = covariance + np.diag(floor**2)
            shared = np.diag([ORIGIN_M**2, ORIGIN_M**2, 0.0]) if group == MOUNT else np.zeros((1, 1))
            shared = np.tile(shared, (len(scanners), len(scanners)))
            nats = _nats_against_zero(estimate, blurred + shared, usual)
            is_biased = group == DELAY and self._filter.has_noisy_wheels
            if applied.any() and (nats < 0 or is_biased):  # Back to the vehicle file.
                for each in scanners:
                    each.applied[list(group)], each.geometries = 0.0, {}
                moved_m, applied = max(moved_m, float(np.abs(applied).max())), 0 * applied
            nats = math.inf if applied.any() else nats
            left = estimate - applied
            is_confirmed = any(self._filter.is_delay_confirmed(each.number) for each in scanners)
            is_sane = group == MOUNT or np.abs(estimate).max() < MAX_DELAY_S / (1 if is_confirmed else 2)
            if (
                nats > DECISIVE_NATS
                and left @ np.linalg.solve(blurred, left) > 1
                and is_sane
                and not is_biased
            ):
                for each, values in zip(scanners, estimate.reshape(len(scanners), -1), strict=True):
                    each.applied[list(group)], each.geometries = values, {}
                levers = np.tile(np.array([1.0, 1.0, LEVER_M, 1.0])[list(group)], len(scanners))
                moved_m, left = max(moved_m, float(np.abs(left * levers).max())), 0 * left
            self._radii[group] = _radius(scanners, left, covariance, nats)
            if group == DELAY and not is_confirmed:  # What this run has learned may have been a slip.
                self._radii[group] += max(abs(each.applied.item(3) - each.saved_delay_s) for each in scanners)
            if group == MOUNT:
                yaws = np.sqrt(covariance.diagonal() + left**2)[2::3]
                self.yaw_sigma_rad = float(yaws.max()) * (len(scanners) > 1)
        return moved_m


def _length_m(step: Pose) -> float:
    return math.hypot(step.x, step.y, step.yaw)


def _nats_against_zero(estimate: Floats, covariance: Floats, usual: Floats) -> float:
    """The log-odds of errors of the usual size against none at all, by the Savage-Dickey ratio."""
    narrowing = np.linalg.slogdet(covariance)[1] / 2 - np.log(usual).sum()
    return float(estimate @ np.linalg.solve(covariance, estimate) / 2 + narrowing)


def _radius(scanners: list[_Scanner], left: Floats, covariance: Floats, nats: float) -> float:
    """The error that one group may cause with all but the integrity risk, given its odds of being wrong."""
    risk = RISK * math.exp(min(float(np.logaddexp(0.0, -nats)), 2 * DECISIVE_NATS))  # If the file is wrong.
    if risk >= 1:
        return 0.0
    one_side, both_sides = (-NormalDist().inv_cdf(each) for each in (risk, risk / 2))
    size, radii = len(left) // len(scanners), []
    for k, scanner in enumerate(scanners):
        own, (x, y) = slice(k * size, (k + 1) * size), scanner.origin
        effect = np.array([[1.0, 0.0, y], [0.0, 1.0, -x]]) if size > 1 else np.ones((1, 1))
        sigma = math.sqrt(np.linalg.eigvalsh(effect @ covariance[own, own] @ effect.T)[-1])
        radii.append(max(both_sides * sigma, float(np.linalg.norm(effect @ left[own])) + one_side * sigma))
    return max(radii)
