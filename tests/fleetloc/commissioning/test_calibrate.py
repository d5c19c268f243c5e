import math
from dataclasses import replace

import numpy as np
import pytest
import yaml

from edge.measurements import OdometryTwist, Wheels
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings, read_vehicle_file
from fleetloc.commissioning.calibration.calibrate import calibrate
from fleetloc.commissioning.calibration.reference import Reference, from_localizer, from_pose_fixes
from fleetloc.evaluation.tum import tum_line
from tests.support.truck import as_drawn, drive_truck

DRAWN = VehicleSettings(wheels=as_drawn())


@pytest.fixture(scope="module")
def drive():
    return drive_truck(1, 90, 90)


def assert_geometry(wheels, drive):
    assert wheels.radius_m == pytest.approx(drive.radii_m.mean(), rel=0.001)
    assert wheels.wheelbase_m / wheels.steer_scale == pytest.approx(drive.wheelbase_m, rel=0.005)
    assert wheels.steer_offset_rad == pytest.approx(drive.steer_offset_rad, abs=0.001)


def test_geometry_delay_and_gyro_noise_are_found(drive):
    late = [replace(m, time=m.time + 0.08) if isinstance(m, Wheels) else m for m in drive.measurements]
    fitted = calibrate(late, DRAWN, from_pose_fixes(late)).settings
    assert_geometry(fitted.wheels, drive)
    assert fitted.wheels.delay_s == pytest.approx(0.08, abs=0.01)
    assert fitted.imu.gyro_sigma == pytest.approx(0.002, rel=0.2)


def test_outliers_in_the_reference_do_not_bend_the_fit(drive):
    rows = drive.truth[::10].copy()
    rows[::25, 1] += 5.0
    assert_geometry(calibrate(drive.measurements, DRAWN, Reference.of("truth", rows)).settings.wheels, drive)


def test_the_localizers_own_track_serves_as_a_reference(drive):
    reference = from_localizer(drive.measurements, DRAWN, None, Pose())
    fitted = calibrate(drive.measurements, DRAWN, reference).settings
    assert_geometry(fitted.wheels, drive)
    assert fitted.odometry.distance_sigma >= DRAWN.odometry.distance_sigma


def test_plain_odometry_gets_scales_and_noise(drive):
    times, rng = drive.truth[:, 0], np.random.default_rng(0)
    speeds = np.hypot(*np.gradient(drive.truth[:, 1:3], times, axis=0).T)
    rates = 1.1 * np.gradient(drive.truth[:, 3], times) + 0.01 * speeds
    rates += rng.normal(0, 0.003 * np.sqrt(speeds / 0.01))
    twists = [OdometryTwist(t, t, 1.05 * v, wz=w) for t, v, w in zip(times, speeds, rates, strict=True)]
    odometry = calibrate(
        twists, VehicleSettings(), Reference.of("truth", drive.truth[::10])
    ).settings.odometry
    assert (odometry.scale, odometry.turn_scale) == pytest.approx((1 / 1.05, 1 / 1.1), abs=0.005)
    assert odometry.turn_bias == pytest.approx(0.01, abs=0.001)
    assert odometry.veer_sigma == pytest.approx(0.003, rel=0.3)


def test_a_straight_drive_leaves_the_wheelbase_and_says_so():
    straight = drive_truck(1, 11, 11).measurements
    result = calibrate(straight, DRAWN, from_pose_fixes(straight))
    assert result.settings.wheels.wheelbase_m == DRAWN.wheels.wheelbase_m
    assert "wheels.radius_m" in result.changes
    assert any("does not show" in note and "wheelbase" in note for note in result.notes)


@pytest.mark.parametrize(
    "changes", [{"reversed": ["left", "right"]}, {"steer_scale": -1.0}, {"radius_m": 0.025}]
)
def test_a_wrong_vehicle_file_is_refused_and_not_fitted_around(drive, changes):
    settings = VehicleSettings(wheels=as_drawn().model_dump() | changes)
    with pytest.raises(InputError, match="check the wheels"):
        calibrate(drive.measurements, settings, from_pose_fixes(drive.measurements))


def test_a_reference_on_another_clock_is_refused(drive):
    with pytest.raises(InputError, match="same clock"):
        calibrate(drive.measurements, DRAWN, Reference.of("truth", drive.truth + np.array([1e6, 0, 0, 0])))


def test_the_command_keeps_other_settings_and_its_input(cli, drive, tmp_path):
    wheels = [each for each in drive.measurements if isinstance(each, Wheels)]
    lines = [f"{m.time},{m.readings[0]},{m.readings[1]},{m.steer}\n" for m in wheels]
    (tmp_path / "wheels.csv").write_text("t,left,right,steer\n" + "".join(lines))
    (tmp_path / "reference.tum").write_text("".join(tum_line(*row) for row in drive.truth[::10]))
    config, out = tmp_path / "drawn.yaml", tmp_path / "fitted.yaml"
    text = yaml.safe_dump(DRAWN.model_dump(exclude_unset=True) | {"lasers": [{"mount": {"yaw": math.pi}}]})
    config.write_text(text)

    assert cli("calibrate", tmp_path, "--config", config, "--out", config).returncode == 2
    assert cli("calibrate", tmp_path, "--out", config).returncode == 2
    assert config.read_text() == text
    done = cli("calibrate", tmp_path, "--config", config, "--out", out)
    assert done.returncode == 0, done.stderr
    fitted = read_vehicle_file(out)
    assert_geometry(fitted.wheels, drive)
    assert fitted.lasers[0].mount.yaw == math.pi
