import math
from collections import Counter

import numpy as np
import pytest

from edge.filter import layout as at
from edge.filter.filter import Filter
from edge.filter.observations import HEADING, POSITION, Observation
from edge.measurements import Imu, OdometryTwist
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings

SPEED, RATE = 1.0, 1.5  # A circle that crosses +-pi every four seconds.


@pytest.fixture(params=[("ekf", False), ("ekf", True), ("ukf", False), ("ukf", True)], ids=str)
def fusion(request):
    motion = dict(zip(("filter", "tilt"), request.param, strict=True))
    fusion = Filter(VehicleSettings.model_validate({"motion": motion}), Counter())
    fusion.begin(0.0, Pose(), np.eye(3) * 0.01)
    return fusion


def circle(fusion, time, with_imu=True):
    fusion.add_odometry_twist(OdometryTwist(time, time, SPEED, 0.0, RATE))
    if with_imu:
        fusion.add_imu(Imu(time + 0.02, time, (0.0, 0.0, RATE), (0.0, SPEED * RATE, 9.81)))


def assert_sound(fusion, time):
    state, covariance = fusion.belief_at(time)  # Just after odometry the travel is exactly zero.
    assert np.isfinite(state).all()
    assert np.abs(covariance - covariance.T).max() < 1e-9
    sigmas = np.sqrt(np.diag(covariance))
    assert np.linalg.eigvalsh(covariance / np.outer(sigmas, sigmas)).min() > 0


@pytest.mark.parametrize("with_imu", [False, True])
def test_a_minute_of_circles_without_heading_keeps_the_covariance_positive(fusion, with_imu):
    for step in range(1200):
        circle(fusion, step / 20, with_imu)
        if step % 20 == 19:
            assert_sound(fusion, step / 20 + 0.04)
    assert math.remainder(fusion.state[at.YAW] - RATE * fusion.newest_time, math.tau) == pytest.approx(
        0, abs=0.2
    )


def test_headings_across_pi_are_followed(fusion):
    for step in range(400):
        time = step / 20
        heading = math.remainder(RATE * time, math.tau)
        fusion.observe(time, Observation(HEADING, heading, 1e-4))
        assert abs(math.remainder(fusion.state[at.YAW] - heading, math.tau)) < 0.03
        circle(fusion, time)
    assert_sound(fusion, 20.0)


@pytest.mark.parametrize("gap_s", [0.1, 3.0, 60.0, 3600.0])
def test_after_a_gap_the_state_is_finite_and_fixes_take_hold(fusion, gap_s):
    for step in range(40):
        circle(fusion, step / 20)
    assert_sound(fusion, 2.0 + gap_s)
    for step in range(100):
        time = 2.0 + gap_s + step / 20
        x, y = SPEED / RATE * math.sin(RATE * time), SPEED / RATE * (1 - math.cos(RATE * time))
        fusion.observe(time, Observation(POSITION, x, 1e-4, 1, 0), Observation(POSITION, y, 1e-4, 0, 1))
        off_m = math.hypot(fusion.state[at.X] - x, fusion.state[at.Y] - y)
        circle(fusion, time)
    assert off_m < 0.05
    assert_sound(fusion, time + 0.04)
