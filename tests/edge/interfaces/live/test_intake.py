import dataclasses
from contextlib import suppress

import numpy as np
import pytest

from edge.inputs.recording import open_recording
from edge.interfaces.live.intake import MAX_REPEATS, Intake
from edge.interfaces.live.readings import Imu, Scan, Twist
from edge.interfaces.socket.lines import parse
from edge.measurements import Mistimed
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings
from tests.support.live_agent import line_of

SENSOR = {"mount": {"x": 0.4, "y": -0.2, "yaw": 0.7}, "delay_s": 0.05, "scale": 1.1}
WHEELS = {"kind": "differential", "names": ["l", "r"], "unit": "metres", "readings": "total", "track_m": 0.5}
SECTIONS = ("odometry", "imu", "command", "gnss", "pose", "landmarks", "rangefinder")


@pytest.mark.parametrize(
    ("file", "kind", "cells", "fields"),
    [
        ("odometry", "odometry", {"x": 1, "y": 2, "yaw": 0.3}, None),
        ("odometry", "twist", {"vx": 1, "wz": 0.3}, None),
        ("imu", "imu", {"gz": 0.1, "ax": 0.2, "ay": 0.1, "az": 9.8, "yaw": 1}, None),
        ("command", "command", {"vx": 1, "wz": 0.3}, None),
        ("gnss", "gnss", {"lat": 48, "lon": 11, "sigma": 0.5}, None),
        ("gnss", "gnss", {"x": 48, "y": 11}, None),
        ("pose", "pose_fix", {"x": 1, "y": 2, "yaw": 0.3, "sigma_xy": 0.1}, None),
        ("range", "range", {"range": 3}, None),
        ("wheels", "wheels", {"l": 1, "r": 2}, {"readings": [1, 2]}),
        ("landmarks", "landmarks", {"range": 3, "bearing": 1}, {"readings": [{"range": 3, "bearing": 1}]}),
        ("landmarks", "landmarks", {"id": 7, "range": 3}, {"readings": [{"id": 7, "range": 3}]}),
    ],
)
def test_a_line_gives_what_the_same_row_of_a_recording_gives(tmp_path, file, kind, cells, fields):
    settings = VehicleSettings(**dict.fromkeys(SECTIONS, SENSOR), wheels=WHEELS if kind == "wheels" else None)
    (tmp_path / f"{file}.csv").write_text(f"t,{','.join(cells)}\n10,{','.join(map(str, cells.values()))}\n")
    (recorded,) = open_recording(tmp_path, settings)
    (live,) = Intake(settings).convert(parse(line_of(type=kind, t=10, **(fields or cells))))
    assert type(live) is type(recorded)
    np.testing.assert_equal(dataclasses.astuple(live), dataclasses.astuple(recorded))


def test_a_clock_that_steps_back_leaves_time_running_on():
    intake, stamps = Intake(VehicleSettings()), [5000.0, 5000.1, 1400.2, 1400.3, 1400.4]
    times = [intake.convert(Twist(t=t, vx=1), step / 10)[0].time for step, t in enumerate(stamps)]
    assert np.diff(times) == pytest.approx(0.1, abs=1e-3)


def test_a_driver_that_was_held_up_loses_its_oldest_readings_and_keeps_its_clock():
    intake = Intake(VehicleSettings())
    intake.convert(Twist(t=100, vx=1), 0)
    intake.convert(Imu(t=105, gz=0), 5)
    for stamp in (101, 102):
        with pytest.raises(InputError, match="behind the newest"):
            intake.convert(Twist(t=stamp, vx=1), 5)
    assert [intake.convert(Twist(t=t, vx=1), 5)[0].time for t in (104, 105)] == [104, 105]


def test_a_sensor_that_stays_behind_is_taken_to_have_a_clock_of_its_own():
    intake, times = Intake(VehicleSettings()), []
    for second in range(6):
        intake.convert(Imu(t=100 + second, gz=0), second)
        with suppress(InputError):
            times.append(intake.convert(Twist(t=50 + second, vx=1), second)[0].time)
    assert times == [102, 103, 104, 105]


def test_a_stamp_that_never_changes_is_refused_where_nothing_else_tells_the_time():
    intake = Intake(VehicleSettings())
    for _ in range(MAX_REPEATS):
        intake.convert(Twist(t=7, vx=1))
    with pytest.raises(InputError, match="t stays at 7"):
        intake.convert(Twist(t=7, vx=1))
    assert intake.convert(Twist(t=8, vx=1))[0].time == 8


@pytest.mark.parametrize(("laser", "warnings"), [({"topic": "/scan"}, 1), ({"mount": {}}, 0)])
def test_a_scanner_with_no_mount_is_warned_of_once(caplog, laser, warnings):
    intake = Intake(VehicleSettings(lasers=[laser]))
    for t in (1, 2):
        intake.convert(Scan(t=t, ranges=np.ones(9), angle_min=0, angle_increment=0.1))
    assert caplog.text.count("has no mount") == warnings


def test_a_scanner_never_borrows_the_mount_of_another():
    intake = Intake(VehicleSettings(lasers=[{"topic": "/rear", "mount": {"x": -1}}, {"mount": {"x": 1}}]))

    def origin(name):
        scan = Scan(t=1, ranges=np.ones(9), angle_min=0, angle_increment=0.1, sensor=name)
        return intake.convert(scan)[0].geometry.origin

    assert [origin("front"), origin("rear")] == [(1, 0), (-1, 0)]
    with pytest.raises(InputError, match="'left'"):
        origin("left")


def test_a_bad_stamp_gets_the_time_of_its_arrival_which_its_pose_then_states():
    intake = Intake(VehicleSettings())
    made = [intake.convert(Twist(t=100 + n / 10 + (n == 20), vx=1), n / 10)[0] for n in range(30)]
    assert [n for n, each in enumerate(made) if isinstance(each, Mistimed)] == [20]
    assert [each.time for each in made] == pytest.approx(100 + np.arange(30) / 10)
    assert made[20].doubt_s == 0
