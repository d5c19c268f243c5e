import math

import numpy as np
import pytest

from edge.measurements import OdometryPose, Scan
from fleetloc.sim import Scanner, Simulation, Vehicle
from fleetloc.sim.faults import FAULTS, Injector
from tests.support.hall import HALL

LAP = HALL.lap().repeating(5.0)


def injector(kind=None):
    made = Injector(Simulation(HALL.world(), LAP, Vehicle((Scanner(beams=361),))), "agv", seed=3)
    if kind:
        made.inject(kind, 0.5, 1.5)
    return made


def during(made, kind, first_s=0.65, last_s=1.45):
    return [each for at_s, each in made.arrivals(last_s) if at_s >= first_s and isinstance(each, kind)]


def fingerprint(made, first_s, last_s):
    return [
        (each.ranges.tobytes(), each.intensities.tobytes()) if isinstance(each, Scan) else each
        for each in during(made, object, first_s, last_s)
    ]


@pytest.mark.parametrize("kind", sorted(FAULTS.keys() - {"offline", "wrong_clock"}))
def test_a_fault_changes_nothing_before_its_start_and_repeats_with_its_seed(kind):
    assert fingerprint(injector(kind), 0, 0.45) == fingerprint(injector(), 0, 0.45)
    spoiled = fingerprint(injector(kind), 0.65, 1.45)
    assert spoiled == fingerprint(injector(kind), 0.65, 1.45)
    if not kind.startswith("reflector_"):  # That one may still be out of sight.
        assert spoiled != fingerprint(injector(), 0.65, 1.45)


def test_a_frozen_scanner_repeats_one_scan_under_new_stamps_and_recovers():
    scans = during(injector("scanner_frozen"), Scan)
    assert len({each.ranges.tobytes() for each in scans}) == 1 < len({each.stamp for each in scans})
    assert fingerprint(injector("scanner_frozen"), 1.6, 2) == fingerprint(injector(), 1.6, 2)


def test_the_wheels_do_not_feel_being_carried_off():
    made = injector("carried_off")
    assert math.dist(made.simulation.trajectory.pose(1.0)[:2], LAP.pose(1.0)[:2]) > 3
    poses = np.array([each.pose[:2] for each in during(made, OdometryPose, 0.0)])
    assert np.abs(np.diff(poses, axis=0)).max() < 0.05


def test_reflectors_are_named_and_put_back():
    made = injector("reflector_removed")
    gone, moved, world = made.injected[0], made.inject("reflector_moved", 0.5, 1.5), made.simulation.world
    assert gone.subject not in world.items(1.0)
    assert math.dist(world.items(1.0)[moved.subject].pose[:2], moved.place) == pytest.approx(0.2)
    assert [world.items(2.0)[each.subject].pose[:2] for each in (gone, moved)] == [gone.place, moved.place]


def test_faults_of_the_link_hold_from_start_to_end():
    assert [injector("offline").is_offline(at_s) for at_s in (0, 1, 2)] == [False, True, False]
    assert [injector("wrong_clock").clock_error_s(at_s) for at_s in (0, 1, 2)] == [0, 90, 0]
