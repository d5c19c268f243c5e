"""The things in a world, as the boxes and cylinders that a laser meets."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from fleet.arrays import Floats
from fleet.backports import StrEnum
from fleet.geometry import Pose
from fleetloc.sim.route import Point
from fleetloc.sim.trajectory import Trajectory

# The columns of an array of shapes. A cylinder has its radius in both half sizes.
X, Y, YAW, HALF_LENGTH, HALF_WIDTH, ROUND, BRIGHTNESS = range(7)
NO_SHAPES = np.zeros((0, 7))

MATT = 0.12  # Brightness of paint and cardboard, where reflective film is 1.
RETROREFLECTIVE = 1.0
GLASS = 0.01  # A scanner with `Optics` sees through a shape of this brightness, unless it meets it squarely.

_LEG_M, _STANCE_M = 0.12, 0.2  # The width of an ankle in trousers, and the distance between two of them.
_STRIDE_M = 1.4  # Two steps.
_GAIT_STEP_S = 0.05


class Kind(StrEnum):
    WALL = "wall"
    RACK = "rack"
    PALLET = "pallet"
    REFLECTOR = "reflector"
    CLUTTER = "clutter"


@dataclass(frozen=True, eq=False)
class Item:
    """Something that stands. Its shapes are in its own frame."""

    kind: Kind
    pose: Pose
    shapes: Floats

    def placed_shapes(self) -> Floats:
        placed = self.shapes.copy()
        placed[:, :YAW] = self.pose.transform(self.shapes[:, :YAW])
        placed[:, YAW] += self.pose.yaw
        return placed


@dataclass(frozen=True, eq=False)
class Mover:
    """One shape, centred on a trajectory."""

    trajectory: Trajectory
    shape: Floats


def box_shape(pose: Pose, length_m: float, width_m: float, brightness: float = MATT) -> Floats:
    return np.array([*pose, length_m / 2, width_m / 2, 0.0, brightness])


def cylinder_shape(diameter_m: float, brightness: float = MATT) -> Floats:
    return np.array([0.0, 0.0, 0.0, diameter_m / 2, diameter_m / 2, 1.0, brightness])


def box(pose: Pose, length_m: float = 1.2, width_m: float = 0.8, kind: Kind = Kind.PALLET) -> Item:
    """By default a loaded Euro pallet."""
    return Item(kind, pose, box_shape(Pose(), length_m, width_m)[None])


def wall(start: Point, end: Point, thickness_m: float = 0.2) -> Item:
    """Along a centre line, with square ends that close corners."""
    dx, dy = end[0] - start[0], end[1] - start[1]
    middle = Pose(start[0] + dx / 2, start[1] + dy / 2, math.atan2(dy, dx))
    return box(middle, math.hypot(dx, dy) + thickness_m, thickness_m, Kind.WALL)


def reflector(place: Point, diameter_m: float = 0.09) -> Item:
    return Item(Kind.REFLECTOR, Pose(*place), cylinder_shape(diameter_m, RETROREFLECTIVE)[None])


def person(trajectory: Trajectory, *, vest: bool = False) -> Mover:
    """A safety vest is as bright as a reflector."""
    return Mover(trajectory, cylinder_shape(0.35, RETROREFLECTIVE if vest else MATT / 2))


def legs(trajectory: Trajectory, aside_m: float = 0.0) -> tuple[Mover, Mover]:
    """A person as a scanner at ankle height sees one, walking `aside_m` to the left of the trajectory."""
    times_s = np.linspace(0.0, trajectory.duration_s, math.ceil(trajectory.duration_s / _GAIT_STEP_S) + 1)
    x, y, yaw = trajectory.spline(times_s).T
    steps_m = np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0]))
    swing_m = _STRIDE_M / 4 * np.sin(math.tau * np.cumsum(steps_m) / _STRIDE_M)
    swing_m *= np.minimum(steps_m / _GAIT_STEP_S, 1.0)  # The feet come together as the walker stops.

    def leg(side: int) -> Mover:
        place = x + 1j * y + np.exp(1j * yaw) * (side * swing_m + 1j * (aside_m + side * _STANCE_M / 2))
        knots = np.column_stack([place.real, place.imag, yaw])
        spline = CubicHermiteSpline(times_s, knots, np.gradient(knots, times_s, axis=0))
        return Mover(replace(trajectory, spline=spline), cylinder_shape(_LEG_M, MATT / 2))

    return leg(1), leg(-1)


def vehicle_body(trajectory: Trajectory, length_m: float = 1.2, width_m: float = 0.8) -> Mover:
    """A scanner does not see the body that follows its own trajectory."""
    return Mover(trajectory, box_shape(Pose(), length_m, width_m))
