import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from edge.measurements import OdometryPose, Scan, Wheels
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.mounts.correcting import as_calibrated
from fleetloc.mapping.mounts.fit import fit_mounts
from fleetloc.sim import Route, Simulation, Trajectory, Vehicle, corridor
from fleetloc.sim.sites import OFF_GRID
from tests.support.misstated import Fault, misstated
from tests.support.room import SCANNER, in_room, room, winding

FAULT = Fault(0.3, -0.08, math.radians(4), 0.22)
SETTINGS = VehicleSettings()


@pytest.fixture(scope="module")
def run():
    return in_room(winding(), imu=True)


@pytest.fixture(scope="module")
def measurements(run):
    return list(run.measurements())


def with_geometry(measurements, **changes):
    stated = next(each.geometry for each in measurements if isinstance(each, Scan))
    geometry = replace(stated, **{name: change(getattr(stated, name)) for name, change in changes.items()})
    return [replace(each, geometry=geometry) if isinstance(each, Scan) else each for each in measurements]


def test_mounts_and_delays_are_found_within_their_margins(measurements):
    imu = Fault(yaw=0.07, delay_s=0.05)
    fit = fit_mounts(misstated(measurements, {"scan": FAULT, "imu": imu}), SETTINGS)
    scanner = fit.scanners["scan"]
    for key, limit in zip(Fault._fields, (0.008, 0.008, 0.003, 0.004), strict=True):
        change = scanner.changes[key]
        assert abs(change.amount - getattr(FAULT, key)) < 1.5 * change.margin < 1.5 * limit, key
    assert not scanner.sweep_s.is_clear
    assert fit.imu["yaw"].amount == pytest.approx(imu.yaw, abs=0.01)
    assert fit.imu["delay_s"].amount == pytest.approx(imu.delay_s, abs=0.003)


@pytest.mark.parametrize("stated", [np.flip, np.zeros_like])
def test_a_sweep_in_the_wrong_order_or_of_no_duration_is_found(measurements, stated):
    scanner = fit_mounts(with_geometry(measurements, offsets_s=stated), SETTINGS).scanners["scan"]
    assert scanner.stated_sweep_s + scanner.sweep_s.amount == pytest.approx(0.075, abs=0.003)
    assert scanner.delay_s.amount == pytest.approx(0.0, abs=0.003)


def circle():
    times = np.linspace(0, 25, 251)
    place, rate = 2 * np.exp(0.4j * times), 0.8j * np.exp(0.4j * times)
    poses = np.column_stack([place.real, place.imag, 0.4 * times + math.pi / 2])
    rates = np.column_stack([rate.real, rate.imag, np.full(len(times), 0.4)])
    return Simulation(room(), Trajectory(CubicHermiteSpline(times, poses, rates), 25.0), Vehicle((SCANNER,)))


@pytest.mark.parametrize(
    ("run", "shown"),
    [
        (
            lambda: in_room(Route(Pose(-4)).wait(1).straight(9).straight(-9).wait(2)),
            {"yaw", "delay_s", "sweep_s"},
        ),
        (lambda: in_room(Route(Pose()).wait(1).turn(6).turn(-6).wait(2)), {"delay_s", "sweep_s"}),
        (circle, set()),
        (lambda: in_room(Route(Pose()).wait(15)), set()),
    ],
    ids=["straight", "on the spot", "one circle", "standing"],
)
def test_only_what_the_drive_shows_is_given(run, shown):
    scanner = fit_mounts(misstated(run().measurements(), {"scan": FAULT}), SETTINGS).scanners["scan"]
    assert {key for key, change in scanner.changes.items() if change.is_shown} == shown
    for key, change in scanner.changes.items():
        assert change.amount == (pytest.approx(getattr(FAULT, key, 0.0), abs=0.005) if key in shown else 0)


def test_the_noise_of_a_straight_corridor_is_not_taken_for_turns():
    route = Route(OFF_GRID.compose(Pose(50))).wait(1).straight(30).wait(1)
    fit = fit_mounts(
        list(Simulation(corridor(), route.trajectory(), Vehicle((SCANNER,))).measurements()), SETTINGS
    )
    assert not fit.contradiction
    assert not fit.wheels["turn_scale"].is_shown
    assert abs(fit.scanners["scan"].yaw.amount) < fit.scanners["scan"].yaw.margin < 0.002


def test_raw_wheels_are_fitted_together_with_the_mount(run, measurements):
    seconds = np.arange(0, run.trajectory.duration_s, 0.02)
    x, y, yaw = run.trajectory.poses(seconds).T
    yaw = np.unwrap(yaw)
    driven_m = np.r_[0, np.cumsum((np.diff(x + 1j * y) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))).real)]
    readings = np.column_stack([(driven_m - 0.31 * yaw) / 1.01, (driven_m + 0.31 * yaw) / 1.03])
    wheels = [Wheels(t, t, tuple(each)) for t, each in zip(run.start_time + seconds, readings, strict=True)]
    drawn = {
        "kind": "differential",
        "names": ["l", "r"],
        "unit": "metres",
        "readings": "total",
        "track_m": 0.6,
    }
    scans = misstated((each for each in measurements if isinstance(each, Scan)), {"scan": FAULT})
    fit = fit_mounts(wheels + scans, VehicleSettings(wheels=drawn))
    errors = {name: each.amount for name, each in fit.wheels.items()}
    assert errors == pytest.approx({"radius": 0.02, "radius_split": 0.02, "track": 0.02 / 0.6}, abs=0.002)
    assert fit.scanners["scan"].y.amount == pytest.approx(FAULT.y, abs=0.002)


@pytest.mark.parametrize("flip", [(1, -1), (-1, -1)], ids=["upside down", "backwards"])
def test_a_scanner_that_contradicts_the_odometry_is_not_fitted_around(measurements, flip):
    fit = fit_mounts(with_geometry(measurements, directions=lambda each: each * flip), SETTINGS)
    assert fit.contradiction
    assert not any(each.is_shown for each in fit.scanners["scan"].changes.values())


def test_a_wheel_that_slips_for_a_second_does_not_bend_the_fit(run, measurements):
    slipped, last, pose = [], None, Pose()
    for each in measurements:
        if isinstance(each, OdometryPose):
            step, last = (last or each.pose).between(each.pose), each.pose
            pose = pose.compose(step._replace(x=2 * step.x) if 6 < each.time - run.start_time < 7 else step)
        slipped.append(replace(each, pose=pose) if isinstance(each, OdometryPose) else each)
    for change in fit_mounts(slipped, SETTINGS).scanners["scan"].changes.values():
        assert abs(change.amount) < 0.006
        assert not change.is_clear


def test_scans_are_corrected_for_a_map_unless_the_poses_make_up_for_the_mount(run, measurements):
    wrong, seconds = misstated(measurements, {"scan": Fault(x=0.2)}), np.arange(0, 40, 0.02)
    truth = np.column_stack([run.start_time + seconds, run.trajectory.poses(seconds)])
    shifted = truth + 0.2 * np.column_stack(
        [0 * seconds, np.cos(truth[:, 3]), np.sin(truth[:, 3]), 0 * seconds]
    )

    scans, changes = as_calibrated(wrong, SETTINGS, truth, lambda *_: None)
    assert list(changes["scan"]) == ["x"]
    origin = next(each.geometry.origin for each in scans if isinstance(each, Scan))
    assert origin == pytest.approx(SCANNER.mount[:2], abs=0.005)
    assert as_calibrated(wrong, SETTINGS, shifted, lambda *_: None) == (wrong, {})
    assert as_calibrated(measurements, SETTINGS, None, lambda *_: None) == (measurements, {})
