"""Builds a trajectory from manoeuvres. Each starts and ends at rest, with continuous acceleration."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicHermiteSpline
from typing_extensions import Self

from fleet.arrays import Floats
from fleet.geometry import Pose, wrap
from fleetloc.sim.trajectory import Span, Trajectory

Point = tuple[float, float]

CRUISE_M_S = 1.5
ACCELERATION_M_S2 = 0.8  # Peak, along and across: what a loaded truck is usually allowed.
CORNER_CUT_M = 1.8  # A corner begins this far before its waypoint, which clears a 3 m aisle.
SPIN_RAD_S = 0.8
SPIN_RAD_S2 = 1.0
DOCKING_M_S = 0.3
_SHARPEST_CORNER_RAD = 2.2  # Past this a vehicle stops and turns on the spot.
_JUMP_S = 1e-6
_RAMP_PEAK = 1.5  # Peak over mean acceleration of a smoothstep change of speed.
_UNIT = np.linspace(0.0, 1.0, 65)  # Knots of a ramp or corner; side slip between them is under 0.01 mm/s.


class _Corner(NamedTuple):
    knots: Floats  # x, y and yaw from where it begins
    yaw_per_m: Floats
    length_m: float
    cut_m: float
    speed_limit_m_s: float


_STOP = _Corner(np.zeros((0, 3)), np.zeros(0), 0.0, 0.0, 0.0)


class Route:
    """`Route(start).wait(2).drive([(20, 0), (20, 20)]).turn(math.pi).trajectory()`"""

    def __init__(self, start: Pose) -> None:
        self._knots = [np.array([[0.0, *start, 0.0, 0.0, 0.0]])]  # time, pose, its rate of change
        self._carried: list[Span] = []
        self._jumps: list[Span] = []

    @property
    def time_s(self) -> float:
        """When the manoeuvres so far end."""
        return float(self._knots[-1][-1, 0])

    @property
    def end(self) -> Pose:
        x, y, yaw = self._knots[-1][-1, 1:4].tolist()
        return Pose(x, y, wrap(yaw))

    def trajectory(self) -> Trajectory:
        if self.time_s == 0:
            raise ValueError("the route is empty; add a manoeuvre, such as wait(10)")
        knots = np.concatenate(self._knots)
        spline = CubicHermiteSpline(knots[:, 0], knots[:, 1:4], knots[:, 4:])
        return Trajectory(spline, self.time_s, tuple(self._carried), tuple(self._jumps))

    def wait(self, duration_s: float) -> Self:
        if duration_s > 0:
            self._append(np.array([duration_s]), np.zeros((1, 3)), np.zeros((1, 3)))
        return self

    def turn(self, angle_rad: float, rate_rad_s: float = SPIN_RAD_S) -> Self:
        """On the spot, by any number of turns."""
        self._move((0.0, 0.0, math.copysign(1.0, angle_rad)), abs(angle_rad), 0, rate_rad_s, 0, SPIN_RAD_S2)
        return self

    def face(self, yaw: float) -> Self:
        return self.turn(wrap(yaw - self.end.yaw))

    def straight(self, distance_m: float, speed_m_s: float = CRUISE_M_S) -> Self:
        """Backwards if the distance is negative."""
        self._move((math.copysign(1.0, distance_m), 0.0, 0.0), abs(distance_m), 0, speed_m_s, 0)
        return self

    def drive(self, waypoints: Sequence[Point], speed_m_s: float = CRUISE_M_S) -> Self:
        """Face the first waypoint, round the corners at the others, and stop on the last."""
        legs = np.diff([self.end[:2], *waypoints], axis=0)
        legs = legs[np.hypot(*legs.T) > 1e-6]
        if not len(legs):
            return self
        lengths_m, headings = np.hypot(*legs.T), np.arctan2(legs[:, 1], legs[:, 0])
        cuts_m = np.minimum(np.minimum(lengths_m[:-1], lengths_m[1:]) / 3, CORNER_CUT_M)
        corners = [_STOP, *map(_corner, map(wrap, np.diff(headings)), cuts_m), _STOP]
        straights_m = [each - corners[i].cut_m - corners[i + 1].cut_m for i, each in enumerate(lengths_m)]
        speeds = _reachable([min(each.speed_limit_m_s, speed_m_s) for each in corners], straights_m)
        for i, straight_m in enumerate(straights_m):
            if corners[i] is _STOP:
                self.face(headings[i])
            else:
                self._round(corners[i], speeds[i])
            self._move((1.0, 0.0, 0.0), straight_m, speeds[i], speed_m_s, speeds[i + 1])
        return self

    def dock(self, pose: Pose, approach_m: float = 1.5, dwell_s: float = 2.0) -> Self:
        """Line up behind `pose`, creep onto it and stand there. Leave with `straight(-approach_m)`."""
        self.drive([pose.compose(Pose(-approach_m))[:2]]).face(pose.yaw)
        return self.straight(approach_m, DOCKING_M_S).wait(dwell_s)

    def carry(self, to: Pose, duration_s: float = 0.0) -> Self:
        """Moved with the wheels still. The IMU feels it, unless it takes no time."""
        from_s, step = self.time_s, np.array(self.end.between(to))
        if duration_s > 0:
            share = _UNIT**3 * (10 - 15 * _UNIT + 6 * _UNIT**2)
            rate = 30 * _UNIT**2 * (1 - _UNIT) ** 2 / duration_s
            self._append(_UNIT[1:] * duration_s, np.outer(share[1:], step), np.outer(rate[1:], step))
            self._carried.append((from_s, self.time_s))
        else:
            self._append(np.array([_JUMP_S]), step[None], np.zeros((1, 3)))
            self._jumps.append((from_s, self.time_s))
        return self

    def _round(self, corner: _Corner, speed_m_s: float) -> None:
        yaw = corner.knots[:, 2]
        rates = speed_m_s * np.column_stack([np.cos(yaw), np.sin(yaw), corner.yaw_per_m])
        self._append(_UNIT[1:] * corner.length_m / speed_m_s, corner.knots[1:], rates[1:])

    def _move(
        self,
        axis: tuple[float, float, float],
        distance: float,
        first: float,
        top: float,
        last: float,
        peak_acceleration: float = ACCELERATION_M_S2,
    ) -> None:
        """Along one axis: from the first speed up to the top one, and down to the last."""
        if not top > 0:
            raise ValueError(f"a speed is {top}; give one above zero")
        if distance < 1e-9:
            return
        acceleration = peak_acceleration / _RAMP_PEAK
        top = min(top, math.sqrt(acceleration * distance + (first**2 + last**2) / 2))
        cruise = distance - (2 * top**2 - first**2 - last**2) / (2 * acceleration)
        for start, end, duration_s in (
            (first, top, (top - first) / acceleration),
            (top, top, cruise / top),
            (top, last, (top - last) / acceleration),
        ):
            if duration_s > 1e-7:
                u = _UNIT[-1:] if start == end else _UNIT[1:]
                covered = duration_s * (start * u + (end - start) * (u**3 - u**4 / 2))
                speed = start + (end - start) * u**2 * (3 - 2 * u)
                self._append(u * duration_s, np.outer(covered, axis), np.outer(speed, axis))

    def _append(self, times_s: Floats, poses: Floats, rates: Floats) -> None:
        """Knots given in the frame and time of the route's present end."""
        time_s, x, y, yaw = self._knots[-1][-1, :4]
        places, velocities = Pose(x, y, yaw).transform(poses[:, :2]), Pose(yaw=yaw).transform(rates[:, :2])
        self._knots.append(
            np.column_stack([time_s + times_s, places, yaw + poses[:, 2], velocities, rates[:, 2]])
        )


def _corner(angle_rad: float, cut_m: float) -> _Corner:
    """Curvature rises and falls as a raised cosine, so the yaw rate has no step."""
    if abs(angle_rad) > _SHARPEST_CORNER_RAD:
        return _STOP
    yaw = angle_rad * (_UNIT - np.sin(math.tau * _UNIT) / math.tau)
    shape = cumulative_simpson(np.column_stack([np.cos(yaw), np.sin(yaw)]), x=_UNIT, axis=0, initial=0)
    length_m = 2 * cut_m * math.cos(angle_rad / 2) / math.hypot(*shape[-1])
    yaw_per_m = angle_rad * (1 - np.cos(math.tau * _UNIT)) / length_m
    sharpest = max(float(np.abs(yaw_per_m).max()), 1e-9)
    limit_m_s = min(math.sqrt(ACCELERATION_M_S2 / sharpest), 1.25 * SPIN_RAD_S / sharpest)
    return _Corner(np.column_stack([shape * length_m, yaw]), yaw_per_m, length_m, cut_m, limit_m_s)


def _reachable(limits_m_s: list[float], straights_m: list[float]) -> list[float]:
    """The highest corner speeds that the straights between them leave room to reach and to shed."""
    speeds = list(limits_m_s)
    gains = [2 * ACCELERATION_M_S2 / _RAMP_PEAK * max(each, 0.0) for each in straights_m]
    for i, gain in enumerate(gains):
        speeds[i + 1] = min(speeds[i + 1], math.sqrt(speeds[i] ** 2 + gain))
    for i, gain in reversed(list(enumerate(gains))):
        speeds[i] = min(speeds[i], math.sqrt(speeds[i + 1] ** 2 + gain))
    return speeds
