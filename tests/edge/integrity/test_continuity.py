from dataclasses import replace

import pytest

from edge.scan.continuity import Continuity
from edge.scan.points import pieces
from edge.scan.sweep import Sigmas, Sweep
from fleet.geometry import Pose
from fleetloc.sim import box
from tests.support.hall import HALL, standing_points

EMPTY = replace(HALL, people=0)
BEFORE = HALL.place(9, 4, 0.3)


def is_broken(world, true, believed):
    continuity = Continuity()
    for seed, (scene, at, pose) in enumerate([(EMPTY.world(), BEFORE, BEFORE), (world, true, believed)]):
        points = standing_points(scene, at, seed)
        broken = continuity.is_broken(
            Sweep(0.0, "front", points, pieces(points), pose, Pose(), Sigmas()), pose
        )
    return broken


@pytest.mark.parametrize("step", [Pose(), Pose(0.2, 0.0, 0.05), Pose(1.5, 0.0, 0.3)])
def test_a_drive_is_continuous_if_the_pose_follows_it(step):
    assert not is_broken(EMPTY.world(), BEFORE.compose(step), BEFORE.compose(step))


def test_something_that_only_comes_into_view_is_no_break():
    world = EMPTY.world()
    world.add("truck", box(BEFORE.compose(Pose(2.0)), 1.0, 2.5))
    assert not is_broken(world, BEFORE, BEFORE)


@pytest.mark.parametrize("to", [HALL.place(14, 9, 2.0), HALL.place(9, 4, 0.8)])
def test_a_move_that_the_pose_missed_is_a_break(to):
    assert is_broken(EMPTY.world(), to, BEFORE)
