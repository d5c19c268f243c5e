"""A scanner whose ranges are off must not give a confident wrong pose."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edge import measurements as pt
from edge.measurements import Scan
from edge.scan.points import stretched
from fleet.wire.reports import Health
from fleetloc.sim import Scanner, Simulation, Vehicle, Wheels, wall
from server.alerts.vehicle_rules import calibration_drift
from server.settings import AlertSettings
from tests.support.hall import HALL, drive, prepared, standing_points

VEHICLE = Vehicle((Scanner(beams=541, reflector_intensity=None),), Wheels(rate_hz=10.0), imu=None)
DURATION_S = 35.0


@cache
def recorded(cover_m=0.0):
    world = HALL.world()
    if cover_m:
        ends = [HALL.place(x, 0.1 + cover_m)[:2] for x in (0, HALL.length_m)]
        world.add("sheet", wall(*ends, 0.004))
    simulation = Simulation(world, HALL.lap(), VEHICLE)
    return simulation, list(simulation.measurements(DURATION_S))


def drive_with(scale=1.0, offset_m=0.0, from_s=0.0, **known):
    simulation, measurements = recorded()
    spoiled = [
        replace(each, ranges=each.ranges * scale + offset_m)
        if isinstance(each, Scan) and each.time >= simulation.start_time + from_s
        else each
        for each in measurements
    ]
    return drive(simulation, prepared(), measurements=spoiled, start=simulation.start, **known)


def corrections(run):
    return {name: value for name, (value, _) in run.localizer.calibration().items() if "laser" in name}


def alert(run):
    health = Health(t=1.0, started=0.0, state="localized", calibration=run.localizer.calibration())
    return calibration_drift(health, AlertSettings(), 1.0)


def test_stretching_moves_each_point_along_its_beam():
    points = standing_points(HALL.world(), HALL.place(18.0, 4.0))
    moved = stretched(points, 0.02, -0.03)
    beams = points[:, :2] - points[:, 2:4]
    ranges = 1.02 * points[:, pt.RANGE] - 0.03
    assert moved[:, pt.RANGE] == pytest.approx(ranges)
    assert moved[:, :2] == pytest.approx(points[:, 2:4] + beams * (ranges / points[:, pt.RANGE])[:, None])


@pytest.mark.parametrize(("scale", "from_s"), [(1.03, 0.0), (0.97, 0.0), (1.03, 10.0)])
def test_a_wrong_scale_is_corrected_at_once_and_named_and_teaches_the_site_nothing(scale, from_s):
    run = drive_with(scale, from_s=from_s)
    after = run.between(from_s + 1)
    assert after.states == {"localized"}
    assert after.errors.max() < 0.015
    assert corrections(run) == {"laser.scale.scan": pytest.approx(1 / scale - 1, abs=0.001)}
    assert "scanner scan" in alert(run)
    assert run.localizer.take_delta(final=True) is None


@pytest.mark.parametrize("offset_m", [0.025, -0.025])
def test_an_offset_is_learned_by_driving_and_outlasts_a_restart(offset_m):
    run = drive_with(offset_m=offset_m)
    assert run.between(1, 5).rmse > 0.01
    assert run.between(DURATION_S - 5).rmse < 0.004
    assert corrections(run) == {"laser.offset.scan": pytest.approx(-offset_m, abs=0.004)}
    assert alert(run) is None
    assert run.localizer.take_delta(final=True)
    assert drive_with(offset_m=offset_m, calibration=run.localizer.calibration()).between(1).rmse < 0.004


@pytest.mark.parametrize("cover_m", [0.0, 0.03, 0.2])
def test_a_sound_scanner_is_left_alone_also_along_a_covered_wall(cover_m):
    simulation, measurements = recorded(cover_m)
    run = drive(simulation, prepared(), measurements=measurements)
    assert corrections(run) == {}
    assert np.ptp([each.epoch for each in run.estimates]) == 0
