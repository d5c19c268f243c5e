"""An estimate holds at the stamp of the measurement that it answers."""

from dataclasses import replace

import numpy as np
import pytest

from edge.localizer import Localizer
from edge.measurements import OdometryTwist, Scan
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Simulation
from tests.support.hall import HALL, prepared


@pytest.mark.parametrize("delay_s", [0.17, -0.1])
def test_a_delayed_scan_is_answered_with_the_pose_at_its_stamp(delay_s):
    simulation, settings = (
        Simulation(HALL.world(), HALL.lap()),
        VehicleSettings(lasers=[{"delay_s": delay_s}]),
    )
    localizer = Localizer(None, settings, start=simulation.start, rng=np.random.default_rng(0))
    localizer.set_map(prepared())
    arrivals = [
        (at_s + max(delay_s, 0), replace(each, stamp=each.time + delay_s))
        if isinstance(each, Scan)
        else (at_s, each)
        for at_s, each in simulation.arrivals(5.0)
    ]
    for at_s, each in sorted(arrivals, key=lambda each: each[0]):
        estimate = localizer.process(each)
        if isinstance(each, Scan) and 3 < at_s < 5:
            assert simulation.truth(each.time).distance(simulation.truth(each.stamp)) > 0.05
            assert (estimate.time, estimate.state) == (each.stamp, "localized")
            assert estimate.pose.distance(simulation.truth(each.stamp)) < min(estimate.bound, 0.02)
            assert localizer.as_measured(estimate, each).pose.distance(simulation.truth(each.time)) < 0.02


def test_an_early_stamp_does_not_bring_back_the_pose_from_before_a_jump():
    settings = VehicleSettings(odometry={"delay_s": -0.25})
    localizer = Localizer(None, settings, start=Pose(), rng=np.random.default_rng(0))
    for step in range(30):
        if step == 20:
            localizer.set_pose(Pose(50))
        estimate = localizer.process(OdometryTwist(step / 10 + 0.25, step / 10, 1.0, wz=0.0))
        assert estimate.time == pytest.approx(step / 10)
        assert (estimate.x > 49) == (step >= 20)


def test_a_scanner_finds_its_entry_by_topic_or_by_its_place():
    named = VehicleSettings(lasers=[{"delay_s": 1}, {"topic": "left", "delay_s": 2}])
    assert [named.laser(each).delay_s for each in ("/left", "/scan", "rear")] == [2, 1, 1]
    sides = VehicleSettings(lasers=[{"delay_s": 1}, {"delay_s": 2}])
    assert [sides.laser(each).delay_s for each in ("front", "rear")] == [1, 2]
