"""The laser's fixes teach the filter how noisy the wheels are."""

from collections import Counter

import numpy as np
import pytest

from edge.filter.filter import Filter
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Simulation, Vehicle, Wheels
from tests.support.hall import HALL, drive, prepared

STEP_M, FIX_SIGMA_M = 0.1, 0.001
CHI2_95 = 5.991  # with two degrees of freedom


@pytest.mark.parametrize("distance_sigma", [0.01, 0.05])
def test_wheels_that_never_slip_sideways_are_still_doubted_ahead(distance_sigma):
    fusion, rng = Filter(VehicleSettings(), Counter()), np.random.default_rng(0)
    fusion.begin(0.0, Pose(), np.eye(3) * FIX_SIGMA_M**2)
    counted_m, sigmas = 0.0, []
    for step in range(1, 1200):
        time, x = step * 0.1, step * STEP_M
        counted_m += rng.normal(STEP_M, distance_sigma * STEP_M**0.5)
        fusion.add_odometry_pose(time, Pose(counted_m))
        sigmas.append((fusion.state[0] - x) / fusion.covariance[0, 0] ** 0.5)
        fusion.add_fix(time, np.append(rng.normal((x, 0, 0), FIX_SIGMA_M), np.eye(3) / FIX_SIGMA_M))
    assert np.std(sigmas[400:]) == pytest.approx(1.0, abs=0.15)


def test_the_ellipse_holds_the_truth_at_scans_and_between_them_with_noisy_wheels():
    simulation = Simulation(HALL.world(), HALL.lap(), Vehicle(wheels=Wheels(slip_sigma=0.15)), seed=1)
    measurements = list(simulation.measurements(40))
    run = drive(simulation, prepared(), measurements=measurements)
    at_scan = np.isin(
        [each.time for each in run.estimates], [each.time for each in measurements if each.kind == "laser"]
    )
    (x, y), (xx, xy, _, yy, _, _) = run.offsets.T, np.array([each.covariance for each in run.estimates]).T
    held = (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy) < CHI2_95
    assert held[at_scan].mean() > 0.85
    assert 0.9 < held[~at_scan].mean() < 0.995
