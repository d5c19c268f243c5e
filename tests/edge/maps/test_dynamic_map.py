import numpy as np
import pytest

from edge.maps import learning as ln
from edge.maps import surfels as sf
from edge.maps.deltas import take_delta
from edge.maps.dynamic_map import DynamicMap
from edge.maps.field import build_field
from fleet.geometry import Pose
from fleet.maps.cells import cells_from_points, means, pool
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleetloc.sim import Warehouse, box
from tests.support.hall import prepared, standing_points

EMPTY = Warehouse(length_m=28, width_m=18, pallets=0, people=0)
PLACE, CRATE = EMPTY.place(6.0, 4.0, 0.0), EMPTY.place(9.0, 2.5, 0.3)


def watch(dynamic, world, first_s, last_s):
    for time in np.arange(first_s, last_s, 0.2):
        dynamic.learn(standing_points(world, PLACE, int(5 * time)), PLACE, time, 0.01)


def with_crate():
    world = EMPTY.world()
    world.add("crate", box(CRATE))
    return world


def usable_near_crate(dynamic):
    surfels = dynamic.pool.surfels[: dynamic.size]
    near = np.hypot(*(surfels[:, :2] + dynamic.field.origin - CRATE[:2]).T) < 0.8
    return int((near & (surfels[:, sf.WEIGHT] > 0)).sum())


def test_a_crate_is_learned_once_it_has_stayed_and_traced_away_when_it_goes():
    dynamic = DynamicMap(prepared(EMPTY).field)
    watch(dynamic, with_crate(), 0, 1)
    assert usable_near_crate(dynamic) == 0
    watch(dynamic, with_crate(), 1, 4)
    assert usable_near_crate(dynamic) > 10
    watch(dynamic, EMPTY.world(), 4, 7)
    assert usable_near_crate(dynamic) == 0


def test_a_delta_holds_the_crate_and_nothing_of_the_mapped_hall():
    dynamic = DynamicMap(prepared(EMPTY).field)
    watch(dynamic, with_crate(), 0, 4)
    assert take_delta(dynamic, 4.0) is None
    delta = MapDelta.from_bytes(take_delta(dynamic, 10.0).to_bytes())
    added = means(delta.cells[delta.occupied_passes > 0])
    assert len(added) > 10
    assert np.hypot(*(added - CRATE[:2]).T).max() < 0.8
    assert take_delta(dynamic, 11.0) is None


def test_a_removed_crate_is_reported_free():
    mapped = cells_from_points(
        CRATE.transform(np.column_stack([np.full(80, -0.6), np.linspace(-0.4, 0.4, 80)]))
    )
    dynamic = DynamicMap(
        build_field(SiteMap.from_cells(pool(np.r_[prepared(EMPTY).site_map.cells(), mapped])))
    )
    watch(dynamic, EMPTY.world(), 0, 2)
    delta = take_delta(dynamic, 10.0)
    freed = {(each["ix"], each["iy"]) for each in delta.cells[delta.free_passes > 0]}
    assert freed >= {(each["ix"], each["iy"]) for each in mapped}


def test_a_full_map_forgets_and_keeps_learning():
    dynamic = DynamicMap(prepared(EMPTY).field, capacity=2600)
    for time, x in enumerate(np.linspace(4, 24, 40)):
        place = EMPTY.place(x, 4.0, float(time))
        dynamic.learn(standing_points(EMPTY.world(), place), place, float(time), 0.01)
    assert (dynamic.pool.grid >= 0).sum() == dynamic.size <= 2600
    assert dynamic.pool.records[: dynamic.size, ln.LAST_SEEN].max() == 39


def test_what_was_learned_stays_in_place_when_the_static_map_grows():
    dynamic = DynamicMap(prepared(EMPTY).field)
    watch(dynamic, with_crate(), 0, 3)
    before = usable_near_crate(dynamic)
    annex = cells_from_points(Pose(-40, -25, 0).transform(np.zeros((1, 2))))
    dynamic.move_to(build_field(SiteMap.from_cells(np.r_[prepared(EMPTY).site_map.cells(), annex])))
    assert usable_near_crate(dynamic) == before > 0
    watch(dynamic, EMPTY.world(), 3, 6)
    assert usable_near_crate(dynamic) == 0


def test_moments_equal_their_numpy_twin():
    points = np.random.default_rng(0).normal([5, 7], [0.02, 0.01], (100, 2))
    moments = np.zeros(sf.MOMENTS, np.float32)
    for x, y in points:
        ln.add_point(moments, x, y, 1.0, 0.0)
    assert moments[sf.MEAN_X : sf.MEAN_Y + 1] == pytest.approx(points.mean(axis=0), abs=1e-5)
    assert moments[sf.COV_XX : sf.COV_YY + 1] == pytest.approx(
        np.cov(points.T, bias=True).ravel()[[0, 1, 3]], abs=1e-7
    )
