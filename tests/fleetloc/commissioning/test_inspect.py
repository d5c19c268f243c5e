import json
import math
import shutil

import pytest

from edge.inputs.recording import open_recording
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings, read_vehicle_file
from fleetloc.commissioning.inspection.report import inspect_recording
from fleetloc.commissioning.inspection.starter import starter_file

TIMES = [tenth / 10 for tenth in range(200)]


def write(folder, name, header, rows):
    (folder / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def test_a_sound_recording_has_its_rate_and_no_problem(tmp_path):
    write(tmp_path, "odometry.csv", "t,vx,wz", [(t, 1, 0.5) for t in TIMES])
    write(tmp_path, "imu.csv", "t,gz", [(t, 0.5) for t in TIMES[::2]])
    report = inspect_recording(open_recording(tmp_path))
    assert [(each["kind"], each["rate_hz"]) for each in report["sensors"]] == [("imu", 5), ("odometry", 10)]
    assert report["problems"] == []


def test_a_gap_a_wrong_unit_and_a_reversed_gyro_are_named(tmp_path):
    write(tmp_path, "odometry.csv", "t,vx,wz", [(t, 900, 0.5) for t in TIMES if not 5 < t < 8])
    write(tmp_path, "imu.csv", "t,gz", [(t, -0.5) for t in TIMES])
    gap, speed, turn = inspect_recording(open_recording(tmp_path))["problems"]
    assert gap == "odometry: is silent for 3.0 s from 5.0 s"
    assert "900 m/s" in speed
    assert turn.startswith("imu: it turns -1.0")


@pytest.mark.parametrize(("header", "since_s"), [("t,x,y,yaw", 0), ("t,vx,vy,wz", 1)])
def test_odometry_in_degrees_is_named(tmp_path, header, since_s):
    write(tmp_path, "odometry.csv", header, [(t, 0, 0, 20 * (since_s or t)) for t in TIMES])
    (problem,) = inspect_recording(open_recording(tmp_path))["problems"]
    assert "not degrees" in problem


def test_stamps_that_a_spreadsheet_has_rounded_are_named(tmp_path):
    write(tmp_path, "odometry.csv", "t,vx,wz", [(f"{1.7e9 + t:.5E}", 1, 0.5) for t in TIMES])
    (problem,) = inspect_recording(open_recording(tmp_path))["problems"]
    assert "all the digits of t" in problem


def test_the_starter_for_bare_wheels_is_refused_until_it_is_filled_in(tmp_path, cli):
    write(tmp_path, "wheels.csv", "t_s,right,left", [(t, 1, 2) for t in TIMES])
    out = tmp_path / "vehicle.yaml"
    assert json.loads(cli("inspect", tmp_path, "--json", "--out", out).stdout)["sensors"][0]["count"] == 200
    with pytest.raises(InputError, match=r"wheels\.unit has no value"):
        read_vehicle_file(out)
    text = out.read_text()
    for key, value in {"unit": "metres", "readings": "step", "track_m": 0.5}.items():
        text = text.replace(f"{key}: null", f"{key}: {value}")
    out.write_text(text)
    assert next(iter(open_recording(tmp_path, read_vehicle_file(out)))).readings == (2, 1)
    assert cli("inspect", tmp_path, "--out", out).returncode == 2
    assert out.read_text() == text


def test_a_bag_without_metadata_shows_its_mount_and_its_starter_keeps_it(data, tmp_path):
    bag = tmp_path / "bag"
    shutil.copytree(data / "bags/turtlebot4/take_2_mcap", bag, ignore=shutil.ignore_patterns("*.yaml"))
    report = inspect_recording(open_recording(bag))
    laser = next(each for each in report["sensors"] if each["kind"] == "laser")
    assert laser["mount"]["yaw"] == pytest.approx(math.pi / 2, abs=1e-3)
    assert sum("metadata.yaml is missing" in each for each in report["problems"]) == 1
    (starter := tmp_path / "vehicle.yaml").write_text(starter_file(report, VehicleSettings()))
    assert "copy each mount" in starter.read_text()
    again = inspect_recording(open_recording(bag, read_vehicle_file(starter)))
    assert [each["mount"] for each in again["sensors"]] == [each["mount"] for each in report["sensors"]]


def test_a_log_cut_short_is_listed_as_far_as_it_is_whole(tmp_path):
    lines = [f"FLASER 3 1.00 2.00 3.00 0.2 0 0 0 0 0 {100 + t} host {t}\n" for t in TIMES]
    (log := tmp_path / "run.clf").write_text("".join(lines)[:-30])
    report = inspect_recording(open_recording(log))
    assert [(each["count"], each["mount"]) for each in report["sensors"]] == [(199, {"x": 0.2})]
    assert "cut short" in report["problems"][0]
