import numpy as np
import pytest

from edge.maps import surfels as sf
from edge.maps.field import build_field
from edge.matching.likelihood import likelihood
from edge.scan.points import pieces
from fleet.geometry import Pose
from fleetloc.sim import corridor, ideal_map, wall
from fleetloc.sim.sites import OFF_GRID
from tests.support.hall import standing_points

POSE = OFF_GRID.compose(Pose(3.0, 0.0, 0.0))
SCREEN = wall(*(OFF_GRID.compose(Pose(5.0, y))[:2] for y in (-1.0, 1.0)))


def room(*, screened):
    world = corridor(8.0, 6.0)
    if screened:
        world.add("screen", SCREEN)
    return world


def judged(*, mapped, present, persistence=None, pose=POSE):
    """A screen stands 2 m ahead, on the map, in the room, or in both."""
    field = build_field(ideal_map(room(screened=mapped)))
    if persistence is not None:
        centre = np.subtract(OFF_GRID.compose(Pose(5.0))[:2], field.origin)
        field.surfels[np.hypot(*(field.surfels[:, [sf.X, sf.Y]] - centre).T) < 1.5, sf.WEIGHT] = persistence
    return likelihood(field, pieces(standing_points(room(screened=present), POSE)), pose)


def test_the_true_pose_beats_a_look_alike_and_a_wrong_one_does_not():
    true, wrong = (judged(mapped=True, present=True, pose=each) for each in (POSE, Pose(3.5, 1.0, 0.7)))
    assert true.through == 0
    assert true.total > true.off_map > 0 > wrong.total


def test_something_new_is_unmapped_and_not_seen_through():
    scan = judged(mapped=False, present=True)
    assert scan.through == 0
    assert scan.unmapped < -3
    assert scan.support > scan.total > 0


@pytest.mark.parametrize(("persistence", "least", "most"), [(0.98, -60, -20), (0.7, -10, -2), (0.2, 0, 0)])
def test_seeing_through_something_counts_as_far_as_it_was_expected_to_stay(persistence, least, most):
    assert least <= judged(mapped=True, present=False, persistence=persistence).through <= most
