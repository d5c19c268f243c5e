"""A vehicle drives past a crate or a post, and checks the map of it."""

import numpy as np
import pytest

from edge.maps import checking
from edge.maps.deltas import take_delta
from edge.maps.dynamic_map import DynamicMap
from edge.maps.field import build_field
from edge.measurements import PX, PY, RANGE
from fleet.geometry import Pose
from fleet.maps.cells import CELL_M, cells_from_points, means
from fleet.maps.checks import checks_in
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleetloc.sim import Warehouse, box
from server.maps.merge.observations import VehicleDelta
from server.maps.merge.persistence import DAY_S
from tests.support.deltas import merged
from tests.support.hall import standing_points

EMPTY = Warehouse(length_m=28, width_m=18, pallets=0, people=0)
SPOT = EMPTY.place(8.0, 1.5, 0.0)
PATH = [EMPTY.place(x, 3.6, 0.0) for x in np.arange(5.0, 11.0, 0.3)]
CRATE, UPRIGHT = box(SPOT), box(SPOT, 0.08, 0.08)


def scans(*items, seed=0):
    world = EMPTY.world()
    for number, item in enumerate(items):
        world.add(f"item-{number}", item)
    return [standing_points(world, pose, 100 * seed + step) for step, pose in enumerate(PATH)]


def mapped(*items):
    points = [pose.transform(each[:, PX : PY + 1]) for pose, each in zip(PATH, scans(*items), strict=True)]
    towards = np.vstack([pose[:2] - each for pose, each in zip(PATH, points, strict=True)])
    cells = cells_from_points(np.vstack(points), towards / np.hypot(*towards.T)[:, None])
    cells["weight"] = 0.6
    return SiteMap.from_cells(cells)


def drive_past(dynamic, *items, at_s=0.0):
    for step, (pose, points) in enumerate(zip(PATH, scans(*items, seed=1), strict=True)):
        dynamic.learn(points, pose, at_s + 0.2 * step, 0.01)
    delta = take_delta(dynamic, at_s + 15)
    return delta and MapDelta.from_bytes(delta.to_bytes())


def at_spot(checks):
    return checks[
        np.hypot(*((np.column_stack([checks["ix"], checks["iy"]]) + 0.5) * CELL_M - SPOT[:2]).T) < 0.9
    ]


@pytest.fixture(scope="module")
def field():
    return build_field(mapped(CRATE))


def test_what_stayed_is_in_place_and_a_check_costs_under_three_bytes(field):
    delta = drive_past(DynamicMap(field), CRATE)
    checks = checks_in(delta)
    assert len(at_spot(checks)) > 15
    assert checks["in_place"].mean() > 0.98  # The rest are stray returns, which beams pass through.
    assert checks["persistence"] == pytest.approx(0.6)
    assert len(delta.to_bytes()) < 3 * len(checks)


@pytest.mark.parametrize("items", [[box(SPOT.compose(Pose(0.05, -0.06)))], []], ids=["shifted", "gone"])
def test_a_crate_that_did_not_stay_is_displaced(field, items):
    checks = at_spot(checks_in(drive_past(DynamicMap(field), *items)))
    assert len(checks) > 10
    assert checks["in_place"].mean() < 0.2


def test_a_hidden_crate_is_not_checked(field):
    screen = box(EMPTY.place(8.0, 2.8, 0.0), 9.0, 0.1)
    assert len(at_spot(checks_in(drive_past(DynamicMap(field), screen)))) == 0


def test_a_check_is_repeated_only_after_some_hours_even_on_a_new_version(field):
    dynamic = DynamicMap(field)
    first = len(checks_in(drive_past(dynamic, CRATE)))
    dynamic.move_to(field._replace())
    again = drive_past(dynamic, CRATE, at_s=600)
    assert again is None or len(checks_in(again)) == 0
    assert len(checks_in(drive_past(dynamic, CRATE, at_s=checking.CHECK_EVERY_S))) == first


def test_passes_from_a_doubtful_pose_give_no_checks(field):
    dynamic = DynamicMap(field)
    for step, (pose, points) in enumerate(zip(PATH, scans(CRATE), strict=True)):
        dynamic.learn(points, pose, 0.2 * step, 0.01)
    dynamic.drop_passes()
    assert take_delta(dynamic, 15.0) is None


def test_a_vehicle_that_stands_checks_no_more_than_its_first_scan_shows(field):
    counts = []
    for count in (1, 20):
        dynamic = DynamicMap(field)
        for step in range(count):
            dynamic.learn(standing_points(EMPTY.world(), PATH[0], step), PATH[0], 0.2 * step, 0.01)
        counts.append(len(dynamic.checker.take(15.0, 10.0, 0.0)))
    assert counts[0] == counts[1]


def test_the_sums_equal_their_numpy_twin(field):
    pose, points = Pose(*np.subtract(PATH[0][:2], field.origin), PATH[0].yaw), scans(CRATE, seed=1)[0]
    sums, passing = np.zeros((len(field.means), checking.SUMS)), np.zeros(len(field.means) + 1, np.int32)
    checking.add_beams(sums, passing, field.nearest, field.surfels, field.means, points, tuple(pose), 0.0)
    ends = pose.transform(points[points[:, RANGE] <= checking.MAX_RANGE_M][:, PX : PY + 1])
    entry = field.nearest[tuple(np.floor(ends / CELL_M).astype(int).T[::-1])]
    own = (entry >= 0) & (entry % 2 == 1)
    twin = np.zeros((len(sums), 3))
    np.add.at(twin, entry[own] // 2, np.insert(ends[own] - field.means[entry[own] // 2], 0, 1, axis=1))
    assert twin[:, 0].sum() > 100
    assert sums[:, checking.POINTS : checking.DY + 1] == pytest.approx(twin, abs=1e-6)


def test_an_upright_reaches_the_map_and_leaves_it_when_it_is_gone():
    def after_two_drives(site_map, *items):
        field = build_field(site_map)
        deltas = [drive_past(DynamicMap(field), *items) for _ in range(2)]
        return merged(list(map(VehicleDelta, "ab", (60, 260), deltas)), site_map, now=DAY_S).site_map

    def cells_on_it(site_map):
        return int((np.hypot(*(means(site_map.cells()) - SPOT[:2]).T) < 0.08).sum())

    built = after_two_drives(mapped(), UPRIGHT)
    assert cells_on_it(built) > 0
    assert cells_on_it(after_two_drives(built)) == 0
