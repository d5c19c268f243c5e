import bz2
import gzip
import math

import numpy as np
import pytest

from edge.inputs.outages import parse_outage, with_outages
from edge.inputs.recording import open_recording
from edge.measurements import OdometryPose, Scan
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings


def flaser(stamp, ranges=(2.0,) * 180):
    return f"FLASER {len(ranges)} {' '.join(map(str, ranges))} 1 2 0.5 1 2 0.5 {stamp} host 0\n"


def robot_laser(stamp):
    return f"ROBOTLASER1 0 -1 2 1 8 0.01 1 3 1 8 3 3 7 8 9 5 5.2 1.5708 5 5 1.5708 0 0 0 0 0 {stamp} host 0\n"


@pytest.fixture
def read(tmp_path):
    def measurements(content, **settings):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(open_recording(tmp_path / "log", VehicleSettings(**settings)))

    return measurements


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_a_log_is_read_plain_or_packed(read, pack):
    text = "# note\r\nPARAM robot_frontlaser_offset -0.04 h 0\r\nODOM 1 2 3 0 0 0 9.9 h 0\r\n" + flaser(10)
    odometry, scan = read(pack(text.encode()))
    assert odometry == OdometryPose(9.9, 9.9, (1, 2, 3))
    assert (scan.stamp, scan.odometry, scan.geometry.origin) == (10, (1, 2, 0.5), (-0.04, 0))


@pytest.mark.parametrize(("beams", "last_degrees"), [(180, 89), (181, 90), (360, 89.5), (361, 90)])
def test_beams_start_at_the_right_and_step_exactly(read, beams, last_degrees):
    x, y = read(flaser(1, [2] * beams))[0].geometry.directions[[0, -1]].T
    assert np.degrees(np.arctan2(y, x)) == pytest.approx([-90, last_degrees])


@pytest.mark.parametrize(
    "ranges", [("1.07", "12.30", "0.99"), ("1.07", "12.3", "5"), ("1.075", "1.25", "1.25")]
)
def test_ranges_are_exact_with_any_number_of_decimals(read, ranges):
    assert read(flaser(1, ranges))[0].ranges.tolist() == list(map(float, ranges))


def test_what_is_not_a_return_becomes_nan(read):
    (scan,) = read(flaser(1, [81.9, 50, 0, -1, math.nan, math.inf, 3]))
    assert np.isfinite(scan.ranges).tolist() == [False] * 6 + [True]


def test_a_robot_laser_states_its_mount_and_is_not_read_twice(read):
    (scan,) = read(robot_laser(1) + flaser(1))
    assert scan.geometry.origin == pytest.approx((0.2, 0), abs=1e-5)
    assert scan.ranges == pytest.approx([1, math.nan, 3], nan_ok=True)
    assert scan.intensities.tolist() == [7, 8, 9]


def test_the_vehicle_file_overrides_the_log(read):
    laser = {"mount": {"x": 0.5, "roll": math.pi}, "delay_s": 0.25, "scale": 2}
    (scan,) = read(flaser(1), lasers=[laser], odometry={"enabled": False})
    assert (scan.time, scan.stamp, scan.odometry, scan.ranges[0]) == (0.75, 1, None, 4)
    assert (*scan.geometry.origin, *scan.geometry.directions[0]) == pytest.approx((0.5, 0, 0, 1))


def test_the_odometry_is_read_through_its_mount(read):
    log = "ODOM 1 2 0.5 0 0 0 1 host 0\n" + flaser(1.1)
    odometry, scan = read(log, odometry={"mount": {"yaw": math.pi}})
    assert odometry.pose == scan.odometry == pytest.approx((1, 2, 0.5 - math.pi))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_log_cut_short_is_read_as_far_as_it_is_whole(read, caplog, pack):
    whole = pack("".join(flaser(10 + i / 10) for i in range(100)).encode())
    assert 50 < len(read(whole[:-60])) < 100
    assert "cut short" in caplog.text


def test_a_cut_line_does_not_pass_for_one_of_an_older_format(read):
    assert [each.stamp for each in read(robot_laser(1) + robot_laser(2).removesuffix(" host 0\n"))] == [1]


@pytest.mark.parametrize(
    "content", [b"", b"a shopping list\n", bytes(range(256)) * 9, b"x" * 2_000_000], ids=len
)
def test_an_empty_or_foreign_file_is_refused(read, content):
    with pytest.raises(InputError, match="; give a"):
        read(content)


def test_a_scan_and_its_odometry_are_dropped_separately(read):
    scans = read("".join(flaser(100 + i) for i in range(5)))
    kept = list(with_outages(scans, [parse_outage("laser:1-3"), parse_outage("odometry:2-4")]))
    assert [(type(each), each.stamp) for each in kept] == [
        (Scan, 100),
        (OdometryPose, 101),
        (Scan, 103),
        (Scan, 104),
    ]
    assert [each.odometry for each in kept[2:]] == [None, (1, 2, 0.5)]


@pytest.mark.parametrize("text", ["lidar", "laser:5", "laser:9-3", "laser:a-b", "laser:nan-4"])
def test_a_bad_outage_is_refused(text):
    with pytest.raises(InputError, match="--drop"):
        parse_outage(text)
