import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fusion.ramp import GRADE, TURNED_S, UNIT, errors
from edge.measurements import Imu
from tests.support.ramp import FOOT_M, drive_ramp

UNMEASURED = (math.nan,) * 3


@pytest.fixture(scope="module")
def ramp():
    return drive_ramp(GRADE, UNIT)


def with_imu(drive, change):
    return replace(drive, measurements=[change(m) if isinstance(m, Imu) else m for m in drive.measurements])


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_tilt_on_a_ramp_is_found_to_half_a_degree(ramp, kind):
    assert np.abs(ramp.truth[:, 3:]).max(axis=0) == pytest.approx(math.atan(GRADE), abs=1e-3)
    assert np.degrees(np.abs(errors(ramp, tilt=True, filter=kind)[ramp.times > TURNED_S, 2:])).max() < 0.5


def with_attitude(drive, imu):
    roll, pitch = drive.truth[np.searchsorted(drive.times, imu.time), 3:]
    return replace(imu, accel=UNMEASURED, attitude=(roll, pitch, math.nan))


def test_the_slope_shortens_the_travel(ramp):
    drive, top = with_imu(ramp, lambda imu: with_attitude(ramp, imu)), ramp.truth[:, 1].argmax()
    shortened_m = errors(drive, tilt=False)[top, 1] - errors(drive, tilt=True)[top, 1]
    assert shortened_m == pytest.approx((ramp.truth[top, 1] - FOOT_M) * (math.hypot(1, GRADE) - 1), abs=0.02)


def test_an_imu_that_gives_only_its_attitude_gives_the_tilt(ramp):
    def attitude_only(imu):
        return replace(with_attitude(ramp, imu), gyro=UNMEASURED)

    assert np.degrees(np.abs(errors(with_imu(ramp, attitude_only), tilt=True)[:, 2:])).max() < 0.5


@pytest.mark.parametrize(("grade", "imu_pitch_rad"), [(GRADE, 0.0), (0.0, math.radians(5))])
@pytest.mark.parametrize("one_axis", [False, True])
def test_gravity_does_not_move_the_planar_pose(grade, imu_pitch_rad, one_axis):
    drive = drive_ramp(grade, UNIT, imu_pitch_rad=imu_pitch_rad)
    if one_axis:
        drive = with_imu(drive, lambda imu: replace(imu, gyro=(math.nan, math.nan, imu.gyro[2])))
    without_forces = with_imu(drive, lambda imu: replace(imu, accel=UNMEASURED))
    assert np.abs(errors(drive)[:, :2] - errors(without_forces)[:, :2]).max() < 0.05


def test_a_leaning_gyro_does_not_shorten_the_planar_turns():
    upright, leaning = (errors(drive_ramp(0.0, UNIT, imu_pitch_rad=math.radians(each))) for each in (0, 5))
    assert np.abs(leaning[:, :2] - upright[:, :2]).max() < 0.1  # The cosine of the lean would cost 0.28 m.
