from dataclasses import replace

import pytest

from fleet.geometry import Pose
from fleetloc.sim import Kind, Warehouse, box, ideal_map
from fleetloc.sim.changes import change_hall
from tests.support.map_scoring import in_view, score_change, wall_shift_m

HALL = Warehouse(length_m=28, width_m=13, pallets=4, people=0)


@pytest.fixture
def changed():
    world = HALL.world()
    before = ideal_map(world)
    return change_hall(HALL, world), before, world


def test_the_old_map_scores_nothing_and_a_new_survey_everything(changed):
    change, before, world = changed
    assert score_change(change, before, before, world, HALL.lap()) == (0, 0, 0, 0)
    surveyed = score_change(change, before, ideal_map(world), world, HALL.lap())
    assert surveyed == pytest.approx((1, 1, 0, 0), abs=1e-4)


def test_cells_of_what_no_longer_stands_are_strays(changed):
    change, before, world = changed
    world.add("parked", box(HALL.place(20, 4), kind=Kind.RACK))
    after = ideal_map(world)
    world.remove("parked")
    assert 35 <= score_change(change, before, after, world, HALL.lap()).strays <= 45  # 4 m of outline


def test_the_back_of_a_wall_is_not_in_view(changed):
    change, _, world = changed
    along, across = change.added.pose.inverse().transform(in_view(change.added, world, HALL.lap())).T
    assert len(along) >= 60
    assert (across[abs(along) < 3] > 0).all()


def test_a_shifted_map_shows_in_its_walls():
    shifted = replace(HALL, map_from_hall=Pose(0.0, 0.007).compose(HALL.map_from_hall))
    world = HALL.world()
    shift_m = wall_shift_m(ideal_map(world), ideal_map(shifted.world()), world.items().values())
    assert shift_m == pytest.approx(0.007, abs=0.0005)
