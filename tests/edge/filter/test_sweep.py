"""The path with which a scan is de-skewed."""

from collections import Counter

import numpy as np
import pytest

from edge.filter.filter import Filter
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings


def rolling(until_s):
    """Straight ahead at 1 m/s, with odometry ten times a second."""
    fusion = Filter(VehicleSettings(), Counter())
    fusion.begin(0.0, Pose(), np.eye(3) * 1e-4)
    for time in np.linspace(0.0, until_s, round(10 * until_s) + 1):
        fusion.add_odometry_pose(time, Pose(time, 0.0, 0.0))
    return fusion


@pytest.mark.parametrize("odometry_until_s", [5.0, 5.1])
def test_another_scanners_fix_during_the_sweep_does_not_bend_it(odometry_until_s):
    fusion, path = rolling(odometry_until_s), np.zeros((9, 3))
    fusion.add_fix(5.05, np.concatenate([(5.1, 0.05, 0.02), 1000 * np.eye(3).ravel()]))
    fusion.sweep(5.01, 0.08, path)
    assert path[:, 0] == pytest.approx(np.linspace(0, 0.08, 9), abs=0.005)
    assert path[:, 1:] == pytest.approx(0, abs=0.005)


def test_the_match_may_correct_the_sweeps_turn_by_the_wheels_noise():
    turn_rad_s = rolling(5.0).sweep(4.8, 0.1, np.zeros((9, 3)))[2]
    assert 0.1 * turn_rad_s == pytest.approx(VehicleSettings().odometry.veer_sigma * 0.1**0.5, rel=0.05)
