"""A simulated hall with its map, and a way to drive a localizer through it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.measurements import Scan
from edge.scan.points import deskew
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Route, Simulation, Warehouse, ideal_map

HALL = Warehouse(length_m=28, width_m=18, pallets=6, people=3)


@cache
def prepared(hall=HALL):
    """The map of the hall's walls and racks."""
    return PreparedMap(ideal_map(hall.world()))


def standing_points(world, pose, seed=0):
    """One scan from a vehicle at rest."""
    simulation = Simulation(world, Route(pose).wait(1.0).trajectory(), seed=seed)
    return deskew(next(each for each in simulation.measurements() if isinstance(each, Scan)))


@dataclass
class Run:
    localizer: Localizer
    estimates: list
    seconds: np.ndarray
    offsets: np.ndarray  # of each estimate from the truth, (n, 2)

    @property
    def errors(self):
        return np.hypot(*self.offsets.T)

    def between(self, first_s, last_s=np.inf):
        kept = np.flatnonzero((self.seconds >= first_s) & (self.seconds <= last_s))
        assert len(kept)
        return Run(self.localizer, [self.estimates[i] for i in kept], self.seconds[kept], self.offsets[kept])

    @property
    def rmse(self):
        return np.sqrt(np.mean(self.errors**2))

    @property
    def states(self):
        return {str(each.state) for each in self.estimates}


def drive(simulation, prepared_map, duration_s=None, *, measurements=None, settings=None, **poses):
    """Starts at the true pose unless `start` or `saved` says otherwise."""
    poses = poses or {"start": simulation.start}
    localizer = Localizer(None, settings or VehicleSettings(), rng=np.random.default_rng(0), **poses)
    localizer.set_map(prepared_map)
    answers = map(localizer.process, measurements or simulation.measurements(duration_s))
    estimates = [each for each in answers if each]
    seconds = np.array([each.time for each in estimates]) - simulation.start_time
    offsets = np.array([(each.x, each.y) for each in estimates]) - simulation.trajectory.poses(seconds)[:, :2]
    return Run(localizer, estimates, seconds, offsets)
