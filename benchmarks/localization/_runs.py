"""Maps drawn from a simulated survey, and runs of the localizer beside the truth."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from edge.estimate import Estimate
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from fleet.arrays import Bools, Floats
from fleet.maps.flmap import decode_map, encode_map
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.drawing import draw_map
from fleetloc.mapping.posing import Posing
from fleetloc.sim import Simulation, Vehicle, Warehouse

SURVEY_SEED = 1000  # No scored run shares its noise.
TRUTH_STEP_S = 0.02
CHI2_95 = 5.991  # with two degrees of freedom


class Run(NamedTuple):
    """One row for each estimate."""

    seconds: Floats
    offsets: Floats  # x and y, from the truth
    covariances: Floats  # xx, xy and yy
    localized: Bools

    @property
    def rmse_mm(self) -> float:
        return float(1000 * np.sqrt(np.mean(np.sum(self.offsets**2, axis=1))))

    @property
    def share_held(self) -> float:
        """Of the estimates, those whose 95% ellipse holds the truth."""
        (x, y), (xx, xy, yy) = self.offsets.T, self.covariances.T
        return float(np.mean((yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy) <= CHI2_95))


@cache
def drawn_map(hall: Warehouse) -> PreparedMap:
    """From a drive through every aisle at the true poses, with the pallets in place and people about."""
    survey = Simulation(hall.world(), hall.survey(), Vehicle(imu=None), seed=SURVEY_SEED)
    seconds = np.arange(0.0, survey.trajectory.duration_s, TRUTH_STEP_S)
    truth = np.column_stack([survey.start_time + seconds, survey.trajectory.poses(seconds)])
    return PreparedMap(decode_map(encode_map(draw_map(Posing(list(survey.measurements()), truth).scans))))


def localizer_at_start(simulation: Simulation, prepared: PreparedMap) -> Localizer:
    localizer = Localizer(None, VehicleSettings(), start=simulation.start, rng=np.random.default_rng(0))
    localizer.set_map(prepared)
    return localizer


def localize(simulation: Simulation, prepared: PreparedMap) -> Run:
    localizer = localizer_at_start(simulation, prepared)
    return beside_truth(simulation, filter(None, map(localizer.process, simulation.measurements())))


def beside_truth(simulation: Simulation, estimates: Iterable[Estimate]) -> Run:
    rows = np.array(
        [
            (each.time, each.x, each.y, *each.covariance[:4], each.state is State.LOCALIZED)
            for each in estimates
        ]
    )
    seconds = rows[:, 0] - simulation.start_time
    offsets = rows[:, 1:3] - simulation.trajectory.poses(seconds)[:, :2]
    return Run(seconds, offsets, rows[:, [3, 4, 6]], rows[:, 7] > 0)
