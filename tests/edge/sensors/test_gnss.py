import itertools
import math

import numpy as np
import pytest

from edge.estimate import Judged, Vouched
from edge.filter.robust import temper
from edge.integrity.state import Begun, Integrity
from edge.measurements import GnssFix
from edge.sensors.geodesy import TangentPlane
from fleet.geometry import Pose
from tests.support.yard import START, drive_yard, error_m, error_rad, truth

ARM = Pose(1.5, 0.4)
EQUATOR_M_PER_DEGREE = 110574.3, 111319.5  # of latitude and of longitude


def receiver(sigma_m=0.5, shift=lambda time: 0.0, stated=None, east_from_map=None):
    """Once a second. `shift` adds an error in x, and None for it withholds the fix."""

    def sense(time, rng):
        if time % 1 or shift(time) is None:
            return []
        antenna = truth(time).compose(ARM)
        x, y = np.add(antenna[:2], rng.normal(0, 0.5 * sigma_m, 2)) + np.array([shift(time), 0])
        fix = GnssFix(time, time, sigma_m=sigma_m if stated is None else stated, position=(*ARM[:2], 0.0))
        if east_from_map:
            east, north, _ = east_from_map.compose(Pose(x, y))
            fix.lat, fix.lon = north / EQUATOR_M_PER_DEGREE[0], 6 + east / EQUATOR_M_PER_DEGREE[1]
        else:
            fix.x, fix.y = x, y
        return [fix]

    return sense


def states(estimates):
    return [str(state) for state, _ in itertools.groupby(each.state for each in estimates)]


def test_fixes_of_metres_hold_the_state_steady_and_a_gap_is_dead_reckoned():
    estimates, _ = drive_yard(receiver(3.0, lambda time: None if 40 < time < 60 else 0.0), 80)
    assert states(estimates) == ["starting", "localized", "odometry_only", "localized"]
    assert max(map(error_m, estimates)) < 3


def test_an_error_that_lasts_is_not_averaged_out_of_the_ellipse():
    last = drive_yard(receiver(3.0, lambda time: 4.0), 120, start=None)[0][-1]
    assert 2 < error_m(last) < 2.45 * math.sqrt(last.covariance[0])


@pytest.mark.parametrize("outliers", ["weight", "saturate"])
def test_one_outlier_is_dropped_but_a_run_that_agrees_wins(outliers):
    shift = lambda time: 136.0 if time == 20 else 30.0 * (time >= 40)  # noqa: E731
    estimates, counters = drive_yard(receiver(0.5, shift), 50, gnss={"outliers": outliers})
    assert max(map(error_m, estimates[:210])) < 1
    assert (estimates[210].epoch, estimates[-1].epoch) == (0, 1)
    assert error_m(estimates[-1]) == pytest.approx(30, abs=1.5)
    assert (estimates[-1].state, counters["gnss_outlier"]) == ("localized", 5)


@pytest.mark.parametrize("start", [None, Pose(START.x, START.y, START.yaw + 3)])
def test_an_unknown_or_wrong_heading_is_found_from_motion(start):
    last = drive_yard(receiver(), 60, start=start)[0][-1]
    assert last.state == "localized"
    assert error_m(last) < 1
    assert error_rad(last) < 0.1


def test_a_receiver_alone_is_followed():
    estimates, _ = drive_yard(receiver(), 40, start=None, odometry=None)
    assert estimates[-1].state == "localized"
    assert max(map(error_m, estimates[25:])) < 4  # Without a heading, the antenna's offset stays in it.


def test_the_track_is_continuous_across_the_equator_and_a_utm_zone():
    sense = receiver(0.02, east_from_map=Pose(0, 0, 0.3))
    estimates, _ = drive_yard(sense, 50, gnss={"datum": {"lat": 0, "lon": 6, "yaw": 0.3}})
    assert max(map(error_m, estimates[50:])) < 0.1
    assert estimates[-1].epoch == 0


def test_without_a_datum_the_track_stays_in_the_frame_of_the_start():
    estimates, counters = drive_yard(receiver(0.02, east_from_map=Pose(500, 70, 2.5)), 40)
    assert counters["gnss_unanchored"] >= 3
    assert estimates[-1].state == "localized"
    assert max(map(error_m, estimates)) < 1


def test_the_plane_has_true_lengths_across_the_date_line():
    east, north = TangentPlane(60, 179.999).east_north(60.001, -179.999)
    assert (east, north) == pytest.approx((111.60, 111.41), abs=0.02)


@pytest.mark.parametrize("stated", [0.0, -1.0, 1e308])
def test_an_impossible_sigma_is_replaced_with_one_warning(stated, caplog):
    estimates, _ = drive_yard(receiver(stated=stated), 10)
    assert error_m(estimates[-1]) < 0.5
    assert caplog.text.count("gnss: states a sigma") == 1


def test_coarse_fixes_neither_confirm_nor_move_a_pose_that_scans_watch():
    integrity = Integrity()
    integrity.report(Begun(given=True))
    integrity.report(Judged(0.0, 0.0, ""))
    integrity.report(Vouched(1.0, 3.0, 2.0))
    assert integrity.state == "starting"
    assert not integrity.yields_to(1.0, 2.0)


def test_the_saturation_limit_closes_under_outliers_and_opens_again():
    outliers, memory = np.array([math.inf, 3.0, 0.0, 0.0]), np.zeros(2)
    limits = [10 * temper(100.0, 1, outliers, memory)[1] for _ in range(20)]
    assert (limits[0], limits[-1]) == pytest.approx((3, 1))
    for _ in range(30):
        temper(1.0, 1, outliers, memory)
    assert 10 * temper(100.0, 1, outliers, memory)[1] == pytest.approx(3, abs=0.1)
