"""A motion sensor that keeps reporting, but wrongly, must not overrule the scans."""

from dataclasses import replace
from functools import cache

import pytest

from edge.measurements import Imu, OdometryPose
from fleetloc.sim import Scanner, Simulation, Vehicle
from fleetloc.sim.faults import Injector
from tests.support.hall import HALL, drive, prepared

FAULT_S, DURATION_S = 6.0, 50.0


@cache
def recorded():
    simulation = Simulation(HALL.world(), HALL.lap(), Vehicle((Scanner(beams=361),)))
    return simulation, list(simulation.measurements(DURATION_S))


def drive_with(kind, spoil):
    """`spoil` gets the sample, and the last sound one."""
    (simulation, measurements), last, spoiled = recorded(), None, []
    for each in measurements:
        if isinstance(each, kind) and each.time > simulation.start_time + FAULT_S:
            spoiled.append(spoil(each, last))
        else:
            last = each if isinstance(each, kind) else last
            spoiled.append(each)
    return drive(simulation, prepared(), measurements=spoiled).between(1)


def test_scans_carry_a_vehicle_whose_wheels_report_standing_still():
    run = drive_with(OdometryPose, lambda each, last: replace(each, pose=last.pose))
    assert run.states == {"localized"}
    assert run.between(FAULT_S + 1).errors.max() < 0.05
    assert run.between(FAULT_S + 1).rmse < 0.01


@pytest.mark.parametrize("factor", [0.0, -1.0])
def test_a_dead_or_reversed_gyro_is_set_aside_in_its_first_turn_and_stays_out(factor):
    run = drive_with(Imu, lambda each, _: replace(each, gyro=(0.0, 0.0, factor * each.gyro[2])))
    assert run.states == {"localized"}
    assert run.errors.max() < 0.2
    assert run.between(16).errors.max() < 0.02
    assert run.localizer.counters["gyro_contradicts_wheels"] == 1


def test_a_spinning_wheel_does_not_get_a_sound_gyro_set_aside():
    simulation, _ = recorded()
    injector = Injector(simulation, "v0", 0)
    injector.inject("wheel_slip", FAULT_S, FAULT_S + 4)
    run = drive(simulation, prepared(), measurements=injector.measurements(FAULT_S + 10)).between(1)
    assert run.localizer.counters["wheel_slip"]
    assert not run.localizer.counters["gyro_contradicts_wheels"]
    assert run.states == {"localized"}
    assert run.estimates[-1].epoch == run.estimates[0].epoch
