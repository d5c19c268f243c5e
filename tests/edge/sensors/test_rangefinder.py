import math
from functools import cache

import numpy as np
import pytest

from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.measurements import OdometryTwist, Range
from edge.sensors.wall_cast import plain_wall
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.sim import corridor, ideal_map

SITE = Pose(1.03, 2.07, 0.3)
RIGHT = Pose(0.3, -0.5, -math.pi / 2)


@cache
def prepared():
    return PreparedMap(ideal_map(corridor(30.0, 3.2, SITE)))  # The faces are 1.5 m from the middle.


def follow(range_at):
    """20 m straight along the corridor on odometry that veers. The sideways errors, and the counters."""
    rng, errors = np.random.default_rng(0), []
    localizer = Localizer(None, VehicleSettings(), start=SITE.compose(Pose(3.0, 0.1)), rng=rng)
    localizer.set_map(prepared())
    for time in np.arange(0.0, 20.0, 0.1):
        localizer.process(OdometryTwist(time, time, 1.0, wz=0.01))
        estimate = localizer.process(Range(time, time, range_at(time) + rng.normal(0, 0.01), RIGHT))
        errors.append(abs(SITE.between(Pose(estimate.x, estimate.y)).y))
    return np.array(errors), localizer.counters


def test_the_wall_holds_a_veering_vehicle():
    assert follow(lambda time: 1.0)[0][20:].max() < 0.03


@pytest.mark.parametrize(
    ("range_m", "counter"),
    [(0.6, "range_outlier"), (3.0, "range_outlier"), (math.nan, "range_without_return")],
)
def test_a_pallet_an_open_door_or_no_return_does_not_move_the_pose(range_m, counter):
    errors, counters = follow(lambda time: range_m if 12.05 < time < 13.25 else 1.0)
    assert errors[20:].max() < 0.04
    assert counters[counter] == 12


def test_a_beam_finds_the_wall_but_not_in_a_corner_or_at_a_glance():
    def wall(*beam):
        return plain_wall(prepared().field, SITE.compose(Pose(*beam)), 10.0, 0.1, 0.02)

    assert wall(5.0, 0.0, -1.0).range_m == pytest.approx(1.5 / math.sin(1.0), abs=0.01)
    assert wall(28.4, 0.0, math.pi / 4) is None
    assert wall(5.0, 0.0, 0.3) is None
