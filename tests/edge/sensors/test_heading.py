import math

import numpy as np

from edge.measurements import Imu
from tests.support.yard import RATE, SPEED, drive_yard, error_rad, truth


def compass(error, gyro=math.nan, sigma_rad=0.01):
    def sense(time, rng):
        yaw = math.remainder(truth(time).yaw + error(time) + rng.normal(0, sigma_rad), math.tau)
        return [Imu(time, time, (0.0, 0.0, gyro), attitude=(math.nan, math.nan, yaw))]

    return sense


def test_a_sensor_with_any_offset_holds_the_heading_through_pi():
    estimates, counters = drive_yard(compass(lambda time: 1.3, gyro=RATE + 0.005), 100)
    assert max(map(error_rad, estimates)) < 0.04
    assert not counters["heading_faulty"]


def test_a_noisy_sensor_is_learned_and_not_called_faulty():
    estimates, counters = drive_yard(compass(lambda time: 0.0, gyro=RATE, sigma_rad=0.05), 100)
    assert np.mean([error_rad(each) for each in estimates]) < 0.08
    assert not counters["heading_faulty"]


def test_a_sensor_that_drifts_against_the_gyro_is_reported_and_left_out(caplog):
    estimates, counters = drive_yard(compass(lambda time: 0.3 * math.sin(time / 8), gyro=RATE), 150)
    assert counters["heading_faulty"] == caplog.text.count("no longer used") == 1
    assert abs(error_rad(estimates[-1]) - error_rad(estimates[-150])) < 0.1


def test_the_sensor_overrules_wheels_that_slipped():
    slipping = lambda time: (SPEED, RATE + 2.0 * (20 < time < 20.5))  # noqa: E731
    last = drive_yard(compass(lambda time: 0.0), 30, odometry=slipping)[0][-1]
    assert error_rad(last) < 0.05
