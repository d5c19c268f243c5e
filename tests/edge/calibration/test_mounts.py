"""Scanners that are not where the vehicle file says, or that stamp their scans late."""

import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edge.calibration.stored import reported
from edge.filter.reckoning import DeadReckoning
from edge.measurements import OdometryPose, Scan
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleet.wire.reports import Health
from fleetloc.sim import Route, Scanner, Simulation, Vehicle
from server.alerts.vehicle_rules import calibration_drift
from server.settings import AlertSettings
from tests.support.hall import HALL, drive, prepared

FRONT = Scanner("front", Pose(0.6, 0.4, 0.8), beams=361, reflector_intensity=None)
REAR = Scanner("rear", Pose(-0.6, -0.4, -2.3), beams=361, reflector_intensity=None, phase_s=0.04)
OFF, DURATION_S = Pose(0.016, -0.012, math.radians(1.0)), 45.0


@cache
def recorded(scanners, straight=False):
    route = Route(HALL.place(3.0, 4.2)).wait(1).straight(20).trajectory() if straight else HALL.lap()
    simulation = Simulation(HALL.world(), route, Vehicle(scanners, imu=None))
    return simulation, list(simulation.measurements(20.0 if straight else DURATION_S))


def drive_with(off=None, late_s=0.0, from_s=0.0, scanners=(FRONT, REAR), straight=False, **known):
    """The front scanner is really `off` from where the localizer is told, and its stamps are late."""
    simulation, measurements = recorded(scanners, straight)

    @cache
    def stated(geometry):
        directions = np.ascontiguousarray(Pose(yaw=-off.yaw).transform(geometry.directions))
        return replace(geometry, origin=tuple(np.subtract(geometry.origin, off[:2])), directions=directions)

    def spoiled(each):
        if not (
            isinstance(each, Scan) and each.sensor == "front" and each.time >= simulation.start_time + from_s
        ):
            return each
        return replace(
            each, time=each.time + late_s, geometry=stated(each.geometry) if off else each.geometry
        )

    spoilt = list(map(spoiled, measurements))
    return drive(simulation, prepared(), measurements=spoilt, start=simulation.start, **known)


def learned(run, scanner="front"):
    calibration = run.localizer.calibration()
    return np.array([calibration[f"mount.{each}.{scanner}"] for each in ("x", "y", "yaw", "delay")]).T


def over_bound(run):
    return np.mean(run.errors > [each.bound for each in run.estimates])


def alert(run):
    calibration = reported(run.localizer.calibration(), VehicleSettings())
    health = Health(t=1.0, started=0.0, state="localized", calibration=calibration)
    return calibration_drift(health, AlertSettings(), 1.0)


def test_a_calibrated_vehicle_is_left_alone_and_its_bound_settles():
    run = drive_with()
    assert not learned(run)[0].any()
    assert not learned(run, "rear")[0].any()
    assert alert(run) is None
    assert run.between(0.5).estimates[0].bound > 0.06
    assert run.between(35).estimates[0].bound < 0.04


@pytest.mark.parametrize("scanners", [(FRONT,), (FRONT, REAR)], ids=["one scanner", "two"])
@pytest.mark.parametrize(("off", "late_s"), [(OFF, 0.0), (None, 0.04), (OFF, 0.17)])
def test_mount_and_delay_are_learned_within_the_bound(off, late_s, scanners):
    run = drive_with(off, late_s, scanners=scanners)
    assert (np.abs(learned(run)[0] - [*(off or Pose()), late_s]) < [0.006, 0.006, 0.002, 0.003]).all()
    assert run.between(DURATION_S - 10).rmse < 0.007
    assert over_bound(run) <= 0.001


def test_without_it_late_stamps_break_the_bound():
    run = drive_with(late_s=0.04, scanners=(FRONT,), settings=VehicleSettings(self_calibrate_lasers=False))
    assert run.between(DURATION_S - 10).rmse > 0.04
    assert over_bound(run) > 0.5


def test_a_calibration_outlasts_a_restart():
    saved = drive_with(OFF, 0.04).localizer.calibration()
    run = drive_with(OFF, 0.04, calibration=saved).between(1, 10)
    assert run.rmse < 0.007
    assert run.estimates[-1].bound < 0.07


def test_a_straight_drive_leaves_the_position_of_a_lone_scanner_in_the_bound():
    run = drive_with(OFF, scanners=(FRONT,), straight=True)
    values, sigmas = learned(run)
    assert values[2] == pytest.approx(OFF.yaw, abs=0.002)
    assert sigmas[:2].min() > 0.015
    assert over_bound(run) == 0


def test_a_knock_is_corrected_and_names_the_scanner_and_the_amount():
    run = drive_with(Pose(yaw=math.radians(-1.5)), from_s=25.0)
    assert re.fullmatch(r"scanner front is off the vehicle file by 1\.[456] degrees clockwise", alert(run))
    assert run.between(DURATION_S - 5).rmse < 0.007
    assert run.between(1).states == {"localized"}


@pytest.mark.parametrize(("from_s", "slip_m_s"), [(1.5, 0.5), (1.5, -0.7), (7.0, 1.2)])
def test_wheels_that_slip_like_a_delay_leave_the_pose_within_its_bound(from_s, slip_m_s):
    simulation, measurements = recorded((FRONT, REAR), straight=True)

    def spun(each):
        if not isinstance(each, OdometryPose):
            return each
        extra_m = slip_m_s * np.clip(each.time - simulation.start_time - from_s, 0.0, 2.0)
        return replace(each, pose=each.pose.compose(Pose(extra_m)))

    run = drive(simulation, prepared(), measurements=list(map(spun, measurements)))
    assert over_bound(run.between(from_s + 3, 15)) == 0
    assert over_bound(run.between(15)) < 0.03  # While it brakes, a false delay spoils the speed for a moment.


def test_a_health_report_keeps_the_surest_errors_of_many_scanners():
    calibration = {f"mount.x.s{number}": (0.0, 0.02) for number in range(40)} | {
        "mount.yaw.last": (0.02, 0.001)
    }
    health = Health(
        t=1.0, started=0.0, state="localized", calibration=reported(calibration, VehicleSettings())
    )
    assert "scanner last" in calibration_drift(health, AlertSettings(), 1.0)


def test_dead_reckoning_follows_an_arc_and_knows_nothing_across_a_silence():
    reckoning = DeadReckoning()
    for step in range(101):
        reckoning.add_twist(step / 100, (1.0, math.nan, 0.5))
    step = reckoning.pose_at(0.105).between(reckoning.pose_at(0.905))
    assert step == pytest.approx((2 * math.sin(0.4), 2 * (1 - math.cos(0.4)), 0.4), abs=1e-4)
    reckoning.add_twist(3.0, (1.0, 0.0, 0.0))
    assert reckoning.pose_at(2.0) is None
