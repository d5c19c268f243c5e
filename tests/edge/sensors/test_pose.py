import math

import numpy as np
import pytest

from edge.measurements import PoseFix
from fleet.geometry import Pose
from tests.support.yard import drive_yard, error_m, truth


def other_localizer(shift=lambda time: 0.0, sigma_m=0.03):
    def sense(time, rng):
        x, y, yaw = truth(time) + rng.normal(0, [sigma_m, sigma_m, 0.01])
        return [PoseFix(time, time, Pose(x + shift(time), y, yaw))]

    return sense


def test_fixes_start_the_vehicle_and_are_smoothed():
    estimates, _ = drive_yard(other_localizer(), 20, start=None)
    assert {each.state for each in estimates[5:]} == {"localized"}
    assert np.mean([error_m(each) for each in estimates]) < 0.03


def test_one_outlier_or_nan_is_dropped_but_a_run_that_agrees_wins():
    sense = other_localizer(lambda time: {5: 9.0, 7: math.nan}.get(time, 4.0 * (time >= 10)))
    estimates, counters = drive_yard(sense, 16)
    assert max(map(error_m, estimates[:60])) < 0.15
    assert error_m(estimates[-1]) == pytest.approx(4, abs=0.1)
    assert (estimates[-1].state, estimates[-1].epoch, counters["invalid_pose"]) == ("localized", 1, 1)


def test_fixes_ten_times_noisier_than_assumed_are_still_used():
    estimates, _ = drive_yard(other_localizer(sigma_m=0.5), 40)
    assert {each.state for each in estimates[100:]} == {"localized"}
    assert max(map(error_m, estimates[100:])) < 0.5
