"""Implements what `import fleetloc` offers. docs/python.md describes it, and it must keep working."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from edge import localizer
from edge.interfaces.live.intake import Intake, given_pose
from edge.interfaces.live.readings import Imu, Odometry, Scan, Twist
from edge.maps.prepared import PreparedMap
from fleet.errors import InputError
from fleet.geometry import Pose, wrap
from fleet.maps import load
from fleet.vehicle import read_vehicle_file


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """An estimate is the vehicle's pose in the map frame at time `t`.

    Trust it only as far as `state` says.
    """

    t: float
    pose: Pose
    covariance: tuple[float, ...]  # xx, xy, x-yaw, yy, y-yaw, yaw-yaw
    twist: tuple[float, ...]  # vx, vy and wz in the vehicle frame
    state: str
    match: float
    epoch: int
    reason: str
    bound: float = math.inf  # The radius in metres that holds the true position 99.9% of the time.


class Map:
    """A map is what `load_map` returns. It never changes, so localizers may share one."""

    def __init__(self, _prepared: PreparedMap) -> None:
        self._prepared = _prepared


def load_map(path: str | PathLike[str]) -> Map:
    """Reads a `.flmap` file or a ROS map_server YAML. Raises InputError."""
    return Map(PreparedMap(load.load_map(Path(path))))


class Localizer:
    """A localizer estimates the pose of one vehicle from its measurements.

    Use it from one thread at a time.

    `config` is the path of a vehicle file. Without a `start` pose it searches the whole map.
    """

    def __init__(
        self, site_map: Map, *, start: Pose | None = None, config: str | PathLike[str] | None = None
    ) -> None:
        if not isinstance(site_map, Map):
            raise InputError(f"the map is a {type(site_map).__name__}; give what load_map returns")
        settings = read_vehicle_file(None if config is None else Path(config))
        start = None if start is None else given_pose(*start)
        self._intake = Intake(settings)
        self._localizer = localizer.Localizer(None, settings, start=start, rng=np.random.default_rng(0))
        self._localizer.set_map(site_map._prepared)

    def process(self, measurement: Scan | Odometry | Twist | Imu) -> Estimate | None:
        """Returns the pose at the measurement's stamp, or None for the IMU and a sensor that is turned off.

        Raises InputError for a measurement that cannot be used, and can go on with the next.
        """
        if not isinstance(measurement, Scan | Odometry | Twist | Imu):
            raise InputError(f"this is a {type(measurement).__name__}; give a Scan, Odometry, Twist or Imu")
        found = None
        for each in self._intake.convert(measurement):
            found = self._localizer.process(each)
        if found is None:
            return None
        return Estimate(
            t=found.time,
            pose=Pose(found.x, found.y, wrap(found.yaw)),
            covariance=found.covariance,
            twist=found.twist,
            state=found.state.value,
            match=found.match,
            epoch=found.epoch,
            reason=found.reason,
            bound=found.bound,
        )

    def set_pose(self, pose: Pose) -> None:
        """Places the vehicle by hand. The pose is believed as far as scans agree."""
        self._localizer.set_pose(given_pose(*pose))
