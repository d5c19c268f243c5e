"""True motion as a function of time. Every sensor is derived from this one curve, so all agree exactly."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from fleet.arrays import Bools, Floats
from fleet.geometry import Pose, wrap

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Times are seconds from the start. Outside its duration the body stands still, unless it repeats."""

    spline: CubicHermiteSpline  # x, y and a yaw that is not wrapped
    duration_s: float
    carried: tuple[Span, ...] = ()  # when the wheels are off the floor
    jumps: tuple[Span, ...] = ()  # moves that no sensor feels
    phase_s: float | None = None  # None: driven once

    def repeating(self, phase_s: float = 0.0) -> "Trajectory":
        """The same closed lap for ever, already `phase_s` into it at time zero."""
        gap = self._once(0.0).between(self._once(self.duration_s))
        if max(map(abs, gap)) > 1e-6:
            raise ValueError("only a route that ends at its start pose can repeat")
        return replace(self, phase_s=phase_s)

    def pose(self, time_s: float) -> Pose:
        return self._once(float(self._own_time(np.array(time_s))))

    def poses(self, times_s: Floats) -> Floats:
        """x, y and yaw along a new last axis. Yaw is right only up to whole turns."""
        return np.asarray(self.spline(self._own_time(times_s)))

    def rates(self, times_s: Floats, order: int = 1) -> Floats:
        """The first or second derivative of `poses`, as an inertial sensor can know it."""
        own = self._own_time(times_s)
        moving = (own > 0) & (own < self.duration_s) & ~_overlaps(own, own, self.jumps)
        return np.where(moving[..., None], self.spline(own, order), 0.0)

    def off_the_floor(self, times_s: Floats) -> Bools:
        """For each step between rising times, whether the body was carried during it."""
        own = self._own_time(times_s)
        return _overlaps(own[:-1], own[1:], self.carried + self.jumps)

    def _once(self, own_time_s: float) -> Pose:
        x, y, yaw = self.spline(own_time_s).tolist()
        return Pose(x, y, wrap(yaw))

    def _own_time(self, times_s: Floats) -> Floats:
        if self.phase_s is None:
            return np.clip(times_s, 0.0, self.duration_s)
        return (times_s + self.phase_s) % self.duration_s


def _overlaps(starts_s: Floats, ends_s: Floats, spans: tuple[Span, ...]) -> Bools:
    overlaps = np.zeros(starts_s.shape, np.bool_)
    for from_s, until_s in spans:
        overlaps |= (ends_s >= from_s) & (starts_s <= until_s)
    return overlaps
