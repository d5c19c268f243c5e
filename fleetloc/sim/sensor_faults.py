"""What each fault of a sensor does to its measurements."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from edge.measurements import Measurement, OdometryPose, OdometryTwist, Scan
from fleet.geometry import Pose
from fleetloc.sim.sensors import Wheels

Spoil = Callable[[Measurement], Measurement | None]  # None: it never arrives.
WheelError = Callable[[float, float, float], float]  # false travel from (travel m, step s, fault's age s)

_BLOCKED_SHARE = (0.3, 0.4)  # of the field of view
_BLOCKER_M = 0.25
_DIRTY_LOSS = 0.6  # The share of beams that a dirty window swallows.
_DIRTY_DIMMING = 0.6
_SCANS_PER_SURVIVOR = 3
_DULL_QUANTILE = 0.8  # Reflectors take far fewer than the brightest fifth of the beams.
_DRIFT_SHARE, _DRIFT_RAMP_S = 0.05, 20.0  # A tyre that wears out, sped up.
_SPIN_M_S = 2.0


class Effect(NamedTuple):
    from_s: float
    until_s: float
    spoil: Spoil


def _silent(kind: str) -> Callable[[Generator], Spoil]:
    return lambda _: lambda measurement: None if measurement.kind == kind else measurement


def _of_scans(change: Callable[[Scan], Scan | None]) -> Spoil:
    return lambda measurement: change(measurement) if isinstance(measurement, Scan) else measurement


def _empty(_: Generator) -> Spoil:
    return _of_scans(lambda scan: replace(scan, ranges=np.full_like(scan.ranges, np.nan)))


def _frozen(_: Generator) -> Spoil:
    first: dict[str, Scan] = {}
    return _of_scans(
        lambda scan: replace(first.setdefault(scan.sensor, scan), time=scan.time, stamp=scan.stamp)
    )


def _blocked(rng: Generator) -> Spoil:
    width = rng.uniform(*_BLOCKED_SHARE)
    start = rng.uniform(0, 1 - width)

    def block(scan: Scan) -> Scan:
        across = np.linspace(0, 1, len(scan.ranges))
        hidden = (across >= start) & (across < start + width)
        ranges = np.where(hidden, rng.normal(_BLOCKER_M, 0.01, len(hidden)), scan.ranges)
        if scan.intensities is None:
            return replace(scan, ranges=ranges)
        matt = np.median(scan.intensities)
        return replace(scan, ranges=ranges, intensities=np.where(hidden, matt, scan.intensities))

    return _of_scans(block)


def _dirty(rng: Generator) -> Spoil:
    def dim(scan: Scan) -> Scan:
        ranges = np.where(rng.random(len(scan.ranges)) < _DIRTY_LOSS, np.nan, scan.ranges)
        dimmed = None if scan.intensities is None else scan.intensities * _DIRTY_DIMMING
        return replace(scan, ranges=ranges, intensities=dimmed)

    return _of_scans(dim)


def _slow(_: Generator) -> Spoil:
    count = itertools.count(1)
    return _of_scans(lambda scan: None if next(count) % _SCANS_PER_SURVIVOR else scan)


def _dull(_: Generator) -> Spoil:
    def clip(scan: Scan) -> Scan:
        if scan.intensities is None:
            return scan
        ceiling = np.quantile(scan.intensities, _DULL_QUANTILE)
        return replace(scan, intensities=np.minimum(scan.intensities, ceiling))

    return _of_scans(clip)


SPOILERS: dict[str, Callable[[Generator], Spoil]] = {
    "scanner_silent": _silent("laser"),
    "scanner_empty": _empty,
    "scanner_frozen": _frozen,
    "blocked_sector": _blocked,
    "dirty_window": _dirty,
    "falling_rate": _slow,
    "reflectors_unseen": _dull,
    "imu_silent": _silent("imu"),
    "odometry_silent": _silent("odometry"),
}
WHEEL_ERRORS: dict[str, WheelError] = {
    "wheel_drift": lambda travel_m, _, age_s: travel_m * _DRIFT_SHARE * min(age_s / _DRIFT_RAMP_S, 1.0),
    "wheel_slip": lambda _, step_s, __: _SPIN_M_S * step_s,
}


class FalseOdometry:
    """Adds false travel to one wheel. What has been added to a pose stays in it after the fault."""

    def __init__(self, wheels: Wheels | None) -> None:
        self._wheels = wheels or Wheels()
        self._errors: list[tuple[WheelError, float, float, float]] = []
        self._sound = self._false = Pose()

    def add(self, error: WheelError, from_s: float, until_s: float, rng: Generator) -> None:
        self._errors.append((error, from_s, until_s, math.copysign(1.0, rng.normal())))

    def apply(self, at_s: float, measurement: Measurement) -> Measurement:
        if isinstance(measurement, OdometryPose):
            before, self._sound = self._sound, measurement.pose
            if not any(from_s <= at_s for _, from_s, _, _ in self._errors):
                self._false = measurement.pose
                return measurement
            self._false = self._false.compose(self._falsified(at_s, before.between(measurement.pose)))
            return replace(measurement, pose=self._false)
        if isinstance(measurement, OdometryTwist) and self._errors:
            rate_hz = self._wheels.rate_hz
            step = self._falsified(at_s, Pose(measurement.vx / rate_hz, 0.0, measurement.wz / rate_hz))
            return replace(measurement, vx=step.x * rate_hz, wz=step.yaw * rate_hz)
        return measurement

    def _falsified(self, at_s: float, step: Pose) -> Pose:
        track_m, step_s = self._wheels.track_m, 1 / self._wheels.rate_hz
        for error, from_s, until_s, side in self._errors:
            if from_s <= at_s < until_s:
                false_m = error(step.x + side * step.yaw * track_m / 2, step_s, at_s - from_s)
                step = Pose(step.x + false_m / 2, step.y, step.yaw + side * false_m / track_m)
        return step
