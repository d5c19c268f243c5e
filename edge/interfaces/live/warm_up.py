"""Localizes a made-up drive, so that kernels are loaded or compiled before a real measurement needs them."""

import math
from collections.abc import Iterator

import numpy as np

from edge.localizer import Localizer
from edge.measurements import Imu, Measurement, OdometryPose, PoseFix, Scan, ScanGeometry
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.cells import cells_from_points
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import FreeSpace, SiteMap
from fleet.vehicle import VehicleSettings

# Each wall is a normal's bearing and a distance from the origin. No two places in this room look alike.
_WALL_BEARINGS_RAD = np.array([0.0, 0.9, 1.6, 3.1, 4.5])
_WALL_DISTANCES_M = np.array([5.0, 4.0, 3.0, 2.5, 3.5])
_FAN = ScanGeometry.upright(Pose(), np.linspace(-math.pi, math.pi, 720, endpoint=False), 1e-5, 30.0)
_BRIGHT_BEAMS = (60, 250, 400, 610)
_STEPS, _STEP_S, _STEP_M = 30, 0.2, 0.05  # Long enough to find the pose, and then to learn.


def warm_up(settings: VehicleSettings) -> None:
    """Runs a global search, tracking with reflectors and without, and a late fix.

    The search runs here, on the calling thread. Kernels of rarer work still load on first use.
    """
    localizer = Localizer(_room(), settings, rng=np.random.default_rng(0))
    for measurement in _drive():
        localizer.process(measurement)
    localizer.take_symptoms()
    localizer.take_delta(final=True)


def _ranges(x: float) -> Floats:
    normals = np.array([np.cos(_WALL_BEARINGS_RAD), np.sin(_WALL_BEARINGS_RAD)])
    approach = np.maximum(_FAN.directions @ normals, 1e-9)
    return np.asarray(((_WALL_DISTANCES_M - x * normals[0]) / approach).min(axis=1), np.float64)


def _room() -> SiteMap:
    points = _ranges(0.0)[:, None] * _FAN.directions
    floor = FreeSpace((-20, -20), np.ones((40, 60), np.bool_))
    reflectors = [Reflector(id=str(beam), x=points[beam, 0], y=points[beam, 1]) for beam in _BRIGHT_BEAMS]
    return SiteMap.from_cells(cells_from_points(points, -_FAN.directions), floor, reflectors)


def _drive() -> Iterator[Measurement]:
    intensities = np.ones(len(_FAN.directions))
    intensities[list(_BRIGHT_BEAMS)] = 100.0
    for step in range(_STEPS):
        time, x = 1.0 + step * _STEP_S, step * _STEP_M
        yield Imu(time, time, (0.0, 0.0, 0.0), (0.0, 0.0, 9.81))
        yield OdometryPose(time, time, Pose(x))
        yield Scan(time, time, "scan", _FAN, _ranges(x), intensities if step < _STEPS // 2 else None)
    yield PoseFix(time - _STEP_S, time - _STEP_S, Pose(x - _STEP_M))
