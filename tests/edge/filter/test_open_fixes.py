"""Fixes from a plain corridor along x, which say nothing of that axis."""

from collections import Counter

import numpy as np

from edge.filter.filter import Filter
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings


def after_a_minute(speed_m_s, wobble_rad, sigma_m):
    fusion, rng = (
        Filter(VehicleSettings(odometry={"self_calibrate": False}), Counter()),
        np.random.default_rng(0),
    )
    fusion.begin(0.0, Pose(), np.diag([sigma_m, sigma_m, 0.1]) ** 2)
    for time in np.arange(0.0, 60.0, 0.1):
        x = speed_m_s * time
        fusion.add_odometry_pose(time, Pose(x, 0.0, 0.0))
        rows = np.array([[0, 0, 0], [rng.normal(0, wobble_rad), 1, 0], [0, 0, 1]]) / 0.001
        fusion.add_fix(time, np.concatenate([rng.normal((x, 0, 0), 0.001), rows.ravel()]))
    return fusion


def test_noise_in_the_walls_direction_does_not_move_a_parked_vehicle_along_them():
    fusion = after_a_minute(0.0, wobble_rad=0.0005, sigma_m=0.35)
    assert abs(fusion.state[0]) < 0.005
    assert fusion.covariance[0, 0] > 0.34**2


def test_wheels_that_hold_their_line_are_not_taken_to_hold_their_distance():
    fusion = after_a_minute(1.0, wobble_rad=0.0, sigma_m=0.001)
    assert fusion.covariance[0, 0] > 0.9 * 60 * VehicleSettings().odometry.distance_sigma ** 2
