"""What a vehicle on GNSS learns: its heading sensor's offset, and its receiver's error."""

import math

import numpy as np
import pytest

from edge.measurements import GnssFix, Imu, PoseFix
from edge.sensors.geodesy import TangentPlane
from tests.support.yard import RATE, START, drive_yard, error_m, error_rad, truth

DATUM = {"lat": 0.0, "lon": 6.0}
M_PER_DEGREE = 110574.3, 111319.5  # of latitude and of longitude at the datum


def sensors(sigma_m, *, stated=None, imu=None, gyro=math.nan, antennas=None):
    """A wandering receiver at 1 Hz. `imu` and `antennas` give the offsets of its two kinds of heading."""
    error, kept = np.zeros(2), math.exp(-1 / 30)

    def sense(time, rng):
        pose, made = truth(time), []
        if imu:
            yaw = math.remainder(pose.yaw + imu(time) + rng.normal(0, 0.005), math.tau)
            made.append(Imu(time, time, (0.0, 0.0, gyro), attitude=(math.nan, math.nan, yaw)))
        if time % 1 == 0:
            error[:] = kept * error + rng.normal(0, sigma_m * math.sqrt(1 - kept**2), 2)
            lat, lon = (pose.y + error[1]) / M_PER_DEGREE[0], 6 + (pose.x + error[0]) / M_PER_DEGREE[1]
            yaw = pose.yaw + antennas if antennas is not None else math.nan
            made.append(GnssFix(time, time, lat, lon, sigma_m=stated or sigma_m, yaw=yaw))
        return made

    return sense


def drivable(estimates):
    return [each for each in estimates if each.state.is_drivable]


@pytest.mark.parametrize("start", [None, START])
@pytest.mark.parametrize(
    ("sigma_m", "offset", "gyro", "kind"),
    [
        (0.02, 1.57, RATE, "ekf"),
        (0.02, 3.1, math.nan, "ukf"),
        (2.0, -1.57, RATE, "ukf"),
        (2.0, 3.1, math.nan, "ekf"),
    ],
)
def test_an_imu_is_not_taken_for_a_compass(sigma_m, offset, gyro, kind, start):
    sense = sensors(sigma_m, imu=lambda time: offset, gyro=gyro)
    estimates, _ = drive_yard(sense, 60, start=start, gnss={"datum": DATUM}, motion={"filter": kind})
    driven = drivable(estimates)
    assert len(driven) > 0.7 * len(estimates)
    assert all(error_m(each) < each.bound and error_rad(each) < 0.5 for each in driven)
    assert error_rad(estimates[-1]) < 0.02 + 0.05 * sigma_m


@pytest.mark.parametrize("sigma_m", [0.02, 2.0])
def test_a_stated_offset_that_the_fixes_refute_is_given_up(sigma_m, caplog):
    sense = sensors(sigma_m, imu=lambda time: 1.57, gyro=RATE)
    estimates, _ = drive_yard(sense, 60, start=None, gnss={"datum": DATUM}, heading={"offset_rad": 0})
    assert caplog.text.count("check heading.offset_rad") == 1
    assert (estimates[-1].state, error_rad(estimates[-1]) < 0.15) == ("localized", True)


def test_an_offset_that_has_proved_right_and_then_changes_is_found_again():
    sense = sensors(0.02, imu=lambda time: 1.0 + 2.0 * (time > 20))
    last = drive_yard(sense, 60, gnss={"datum": DATUM})[0][-1]
    assert (last.state, error_rad(last) < 0.05, error_m(last) < 0.1) == ("localized", True, True)


def test_two_antennas_give_the_heading_at_once_beside_an_imu_with_any_offset():
    sense = sensors(2.0, imu=lambda time: 2.0, gyro=RATE, antennas=0.0)
    estimates, counters = drive_yard(sense, 30, start=None, gnss={"datum": DATUM})
    assert drivable(estimates)[0].time < 5
    assert max(map(error_rad, drivable(estimates))) < 0.1
    assert not counters["heading_faulty"]


def test_antennas_that_lie_across_the_vehicle_are_found_out(caplog):
    last = drive_yard(sensors(0.02, antennas=1.57), 30, start=None, gnss={"datum": DATUM})[0][-1]
    assert "check gnss.mount.yaw" in caplog.text
    assert (last.state, error_rad(last) < 0.05) == ("localized", True)


def test_a_receiver_that_wanders_more_than_it_states_is_learned():
    estimates, _ = drive_yard(
        sensors(3.0, stated=0.5, imu=lambda time: 0.0, gyro=RATE), 300, gnss={"datum": DATUM}
    )
    late = estimates[500:]
    assert all(each.state.is_drivable and error_m(each) < each.bound for each in late)
    assert 1.5 < np.median([math.sqrt(each.covariance[0]) for each in late]) < 5


def stepping(offset):
    """A smooth receiver at 5 Hz that states 2 m. `offset` gives its error in x, or None for no fix."""

    def sense(time, rng):
        if offset(time) is None:
            return []
        x, y = rng.normal(truth(time)[:2], 0.05)
        return [GnssFix(time, time, x=x + offset(time), y=y, sigma_m=2.0)]

    return sense


def test_one_step_in_the_fixes_is_not_learned_as_wander():
    estimates, _ = drive_yard(stepping(lambda time: 5.0 * (60 < time < 66)), 100)
    assert all(error_m(each) < min(each.bound, 2.5) for each in estimates)
    assert estimates[-1].bound < estimates[299].bound


def test_a_pose_found_on_a_bad_solution_gains_from_a_later_one():
    sense = stepping(lambda time: 3.0 if time < 30 else 9.0 if time < 32 else 0.0)
    estimates, _ = drive_yard(sense, 34, start=None)
    assert error_m(estimates[-1]) < 0.7 * error_m(estimates[149])


def test_rtk_fixes_are_not_blamed_for_wheels_that_slip():
    def sense(time, rng):
        x, y = rng.normal(truth(time)[:2], 0.01)
        return [GnssFix(time, time, x=x, y=y, sigma_m=0.02)]

    estimates, _ = drive_yard(sense, 60, odometry=lambda time: (1 + 0.05 * math.sin(time / 5), RATE))
    assert np.mean([error_m(each) for each in estimates[50:]]) < 0.02


def test_a_compass_that_proves_steady_carries_the_heading_better():
    def sigma_after(fixes_s):
        compass = sensors(1.0, imu=lambda time: 1.0)

        def sense(time, rng):
            fix = PoseFix(time, time, truth(time), 0.01, 0.002)
            return compass(time, rng)[: 1 + (time < 1)] + [fix] * (time < fixes_s)

        return math.sqrt(drive_yard(sense, fixes_s + 20, gnss={"datum": DATUM})[0][-1].covariance[5])

    assert sigma_after(200) < 0.5 * sigma_after(10)


@pytest.mark.parametrize(("alt", "datum_alt"), [(570.0, 0.0), (math.nan, 570.0), (1e9, 570.0)])
def test_a_site_above_the_sea_keeps_its_lengths(alt, datum_alt):
    lon = 6 + math.degrees(math.asin(500 / (6378137 + 570)))
    assert TangentPlane(**DATUM).east_north(0, lon)[0] == pytest.approx(499.955, abs=1e-3)

    def sense(time, rng):
        return [GnssFix(time, time, 0.0, lon, sigma_m=0.01, alt=alt)]

    last = drive_yard(sense, 2, start=None, odometry=None, gnss={"datum": DATUM | {"alt": datum_alt}})[0][-1]
    assert last.x == pytest.approx(500, abs=1e-3)
