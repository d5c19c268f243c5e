import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edge import measurements as pt
from edge.maps.field import build_field
from edge.maps.search_index import SearchIndex
from edge.matching.likelihood import likelihood
from edge.relocalization.search import MAX_CANDIDATES, search
from edge.scan.points import pieces
from fleet.geometry import Pose, Region, wrap
from fleet.maps.site_map import SiteMap
from fleetloc.sim import Warehouse, corridor, ideal_map, wall
from fleetloc.sim.sites import OFF_GRID
from tests.support.hall import HALL, prepared, standing_points

POSES = [HALL.place(9, 4, 0.3), HALL.place(14, 9, 2.0), HALL.place(24, 12, -math.pi)]
IN_ROOM = OFF_GRID.compose(Pose(3.0, 1.0, 0.5))


def indexed(site_map):
    return SearchIndex(site_map.cells(), build_field(site_map))


@cache
def hall_index():
    return SearchIndex(prepared().site_map.cells(), prepared().field)


def is_at(found, pose, within_m=0.03):
    return found.pose.distance(pose) < within_m and abs(wrap(found.pose.yaw - pose.yaw)) < 0.01


@pytest.mark.parametrize("pose", POSES)
def test_a_scan_is_found_from_nothing(pose):
    located = search(hall_index(), standing_points(HALL.world(), pose))
    assert located.sure
    assert located.complete
    assert is_at(located.candidates[0].match, pose)


def test_a_scan_is_found_with_three_beams_in_ten_on_clutter():
    world = replace(HALL, pallets=0, people=0).world()
    for pose in POSES:
        points = standing_points(world, pose)
        points[np.arange(len(points)) % 200 < 56, pt.PX : pt.PY + 1] *= 0.6
        located = search(hall_index(), points)
        assert located.sure
        assert is_at(located.candidates[0].match, pose)
        assert located.candidates[0].match.explained < 0.75


def test_a_map_needs_no_free_space():
    index = indexed(SiteMap.from_cells(prepared().site_map.cells()))
    located = search(index, standing_points(HALL.world(), POSES[0]))
    assert located.sure
    assert is_at(located.candidates[0].match, POSES[0])


def test_a_symmetric_room_is_ambiguous_until_a_hint_picks_a_side():
    room = corridor(12.0, 7.0)
    index, points = indexed(ideal_map(room)), standing_points(room, IN_ROOM)
    located = search(index, points)
    assert (located.sure, located.complete, len(located.candidates)) == (None, True, 2)
    for hint in (Region(Pose(2, 2), 2.0), Region(Pose(yaw=0.9), math.inf, 0.6)):
        located = search(index, points, near=hint)
        assert located.sure
        assert is_at(located.candidates[0].match, IN_ROOM)


def test_beams_through_a_wall_count_against_a_twin():
    room = corridor(8.0, 10.0)
    room.add("screen", wall((1.5, -1.0), (1.5, 1.0)))
    pose = OFF_GRID.compose(Pose(3.0, 0.0, 0.0))  # With its back to the screen, which its twin faces.
    index = indexed(ideal_map(room))
    room.add("unmapped", wall((7.7, -1.4), (7.2, 1.5)))  # Clutter from here, behind the screen from there.
    points = standing_points(room, pose)
    assert is_at(search(index, points).candidates[0].match, pose)
    twin = OFF_GRID.compose(Pose(8, 0, math.pi)).compose(OFF_GRID.between(pose))
    own, other = (likelihood(index.field, pieces(points), each) for each in (pose, twin))
    assert own.through == 0
    assert other.through < -10


def test_twin_aisles_are_all_listed():
    hall = Warehouse(length_m=28, width_m=48, identical_aisles=True, pallets=0, people=0, reflectors=False)
    pose = hall.place(14, 24, 0.1)
    points = standing_points(hall.world(), pose)
    short = points[points[:, pt.RANGE] < 16]  # The side walls, seen between the goods, would tell.
    located = search(indexed(ideal_map(hall.world())), short)
    assert not located.sure
    for place in (pose, hall.place(14, 19, 0.1), hall.place(14, 29, 0.1)):
        assert any(is_at(each.match, place) for each in located.candidates)


def test_a_plain_corridor_is_never_sure_however_close_the_hint():
    world, pose = corridor(), OFF_GRID.compose(Pose(100.0, 0.3, 0.1))
    index, points = indexed(ideal_map(world)), standing_points(world, pose)
    everywhere = search(index, points)
    assert (everywhere.sure, everywhere.complete, len(everywhere.candidates)) == (
        None,
        False,
        MAX_CANDIDATES,
    )
    hinted = search(index, points, near=Region(pose, 0.05, 0.1))
    assert hinted.candidates
    assert not hinted.sure


def test_a_search_cut_short_is_not_sure():
    points = standing_points(HALL.world(), POSES[0])
    answers = [search(hall_index(), points, max_lookups=int(each)) for each in np.geomspace(1e3, 1e8, 30)]
    assert any(each.candidates and not each.complete for each in answers)
    assert all(bool(each.sure) == each.complete for each in answers)
    assert answers[-1].sure


def test_nothing_is_found_where_the_scan_was_not_taken():
    points = standing_points(HALL.world(), POSES[0])
    assert not search(indexed(ideal_map(corridor(12.0, 7.0))), points).candidates
    assert not search(indexed(SiteMap()), points).candidates
    assert not search(hall_index(), points, near=Region(Pose(5e6, 0), 2.0)).candidates
    assert not search(hall_index(), points[:5]).candidates
