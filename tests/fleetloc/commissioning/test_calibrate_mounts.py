import json
import math
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial import KDTree

from edge.inputs.bag_writer import write_bag
from edge.inputs.recording import open_recording
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.cells import means
from fleet.maps.flmap import read_flmap
from fleet.vehicle import VehicleSettings, read_vehicle_file
from fleetloc.commissioning.calibration.reference import Reference
from fleetloc.commissioning.calibration.vehicle import calibrate_vehicle
from fleetloc.sim import Route, ideal_map
from tests.support.room import SCANNER, in_room, winding

REAR = replace(SCANNER, name="rear", mount=Pose(-0.5, 0.0, 3.0), phase_s=0.04)
WRONG = {"topic": "/scan", "mount": {"x": 0.75, "y": 0.12, "z": 0.2, "yaw": 0.35}, "delay_s": -0.1}


def recorded(folder, run):
    write_bag(folder / "bag", ((run.start_time + at_s, each) for at_s, each in run.arrivals()))
    return folder / "bag"


@pytest.fixture(scope="module")
def run():
    return in_room(winding(), (SCANNER, REAR), imu=True)


@pytest.fixture(scope="module")
def bag(run, tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("drive"), run)


def assert_true(laser, scanner):
    assert (laser.mount.x, laser.mount.y) == pytest.approx(scanner.mount[:2], abs=0.005)
    assert laser.mount.yaw == pytest.approx(scanner.mount.yaw, abs=0.002)
    assert laser.delay_s == pytest.approx(0.0, abs=0.003)


def test_the_command_writes_each_whole_mount_with_no_map_or_reference(cli, bag, tmp_path):
    config, out = tmp_path / "drawn.yaml", tmp_path / "fitted.yaml"
    config.write_text(yaml.safe_dump({"lasers": [WRONG, {"topic": "/rear"}], "imu": {"mount": {"yaw": 0.1}}}))
    done = cli("calibrate", bag, "--config", config, "--out", out, "--json")
    assert done.returncode == 0, done.stderr
    fitted = read_vehicle_file(out)
    for laser, scanner in zip(fitted.lasers, (SCANNER, REAR), strict=True):
        assert_true(laser, scanner)
    assert (fitted.lasers[0].mount.z, fitted.lasers[0].sweep_s) == (0.2, None)
    assert fitted.imu.mount.yaw == pytest.approx(0.0, abs=0.01)
    assert (fitted.odometry.crab, fitted.odometry.delay_s) == (0, 0)
    values = {each["setting"]: each for each in json.loads(done.stdout)["values"]}
    assert values["lasers[/scan].mount.x"]["given"] == 0.75
    assert 0 < values["lasers[/scan].mount.x"]["uncertainty"] < 0.01
    assert 0 < values["odometry.scale"]["uncertainty"] < 0.01


def test_on_a_map_a_scanners_yaw_does_not_end_up_in_the_crab(run, bag):
    recording = open_recording(bag, VehicleSettings(lasers=[WRONG]))
    fitted = calibrate_vehicle(recording, None, ideal_map(run.world), run.start).settings
    assert_true(*fitted.lasers, SCANNER)
    assert (fitted.odometry.crab, fitted.odometry.delay_s) == (0, 0)


def test_a_reference_tells_the_odometrys_crab_and_delay_from_the_scanners(run, bag):
    seconds = np.arange(0, run.trajectory.duration_s, 0.05)
    reference = Reference.of(
        "truth", np.column_stack([run.start_time + seconds, run.trajectory.poses(seconds)])
    )
    settings = VehicleSettings(lasers=[WRONG], odometry={"crab": 0.03, "delay_s": 0.06})
    fitted = calibrate_vehicle(open_recording(bag, settings), reference, None, None).settings
    assert (fitted.odometry.crab, fitted.odometry.delay_s) == pytest.approx((0, 0), abs=0.003)
    assert_true(*fitted.lasers, SCANNER)


def test_a_straight_drive_leaves_x_and_y_and_says_how_to_drive(tmp_path):
    bag = recorded(tmp_path, in_room(Route(Pose(-4)).wait(1).straight(9).straight(-9).wait(2)))
    result = calibrate_vehicle(open_recording(bag, VehicleSettings(lasers=[WRONG])), None, None, None)
    mount = result.settings.lasers[0].mount
    assert (mount.x, mount.y, mount.yaw) == (0.75, 0.12, pytest.approx(0.3, abs=0.002))
    assert any("x and y cannot be told" in note and "turns" in note for note in result.notes)


def test_a_scanner_stated_upside_down_is_refused(bag):
    settings = VehicleSettings(lasers=[WRONG | {"mount": {"roll": math.pi}}])
    with pytest.raises(InputError, match="upside down"):
        calibrate_vehicle(open_recording(bag, settings), None, None, None)


def test_a_wrong_mount_does_not_end_up_in_the_map(cli, run, bag, tmp_path):
    config, out = tmp_path / "drawn.yaml", tmp_path / "room.flmap"
    config.write_text(yaml.safe_dump({"lasers": [WRONG]}))
    done = cli("map", "build", bag, "--config", config, "--out", out, "--start=-3,-2,0", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["corrections"]["/scan"]["x"] == pytest.approx(-0.3, abs=0.005)
    assert "fleetloc calibrate" in done.stderr
    apart_m = KDTree(means(ideal_map(run.world).cells())).query(means(read_flmap(out).cells()))[0]
    assert np.quantile(apart_m, 0.9) < 0.06
