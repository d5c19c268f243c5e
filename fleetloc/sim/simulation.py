"""One vehicle's run: the measurements that a localizer gets, and apart from them the truth."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from edge.measurements import Measurement
from fleet.geometry import Pose
from fleetloc.sim import streams
from fleetloc.sim.sensors import Vehicle
from fleetloc.sim.trajectory import Trajectory
from fleetloc.sim.world import World

DEFAULT_START_TIME = 1_700_000_000.0  # A real date, so that code meets stamps of the usual size.


@dataclass(frozen=True, eq=False)
class Simulation:
    world: World
    trajectory: Trajectory
    vehicle: Vehicle = field(default_factory=Vehicle)
    seed: int = 0
    start_time: float = DEFAULT_START_TIME  # The stamp of second zero of the world and the trajectory.

    @property
    def start(self) -> Pose:
        return self.trajectory.pose(0.0)

    def truth(self, stamp: float) -> Pose:
        return self.trajectory.pose(stamp - self.start_time)

    def measurements(self, duration_s: float | None = None) -> Iterator[Measurement]:
        """Lazily, in order of arrival. Without a duration: to the trajectory's end, if it has one."""
        return map(itemgetter(1), self.arrivals(duration_s))

    def arrivals(self, duration_s: float | None = None) -> streams.Arrivals:
        """Each measurement with the second of the run at which it arrives: a scan, after its last beam."""
        if duration_s is None:
            duration_s = self.trajectory.duration_s if self.trajectory.phase_s is None else math.inf
        for arrival in heapq.merge(*self._streams(), key=itemgetter(0)):
            if arrival[0] > duration_s:
                return
            yield arrival

    def _streams(self) -> Iterator[streams.Arrivals]:
        def rng(sensor: int) -> np.random.Generator:
            """One for each sensor, so that adding a sensor leaves the others' noise as it was."""
            return np.random.default_rng([self.seed, sensor])

        if self.vehicle.wheels:
            yield streams.odometry(self.vehicle.wheels, self.trajectory, self.start_time, rng(0))
        if self.vehicle.imu:
            yield streams.inertial(self.vehicle.imu, self.trajectory, self.start_time, rng(1))
        for number, scanner in enumerate(self.vehicle.scanners, start=2):
            yield streams.scans(scanner, self.world, self.trajectory, self.start_time, rng(number))
