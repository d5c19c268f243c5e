"""A vehicle at the origin, between a wall to its south, a wall ahead, and pallets close to its north."""

import numpy as np
import pytest

from edge.maps.dynamic_map import DynamicMap
from edge.maps.field import build_field
from edge.matching.matcher import Fit, match
from edge.matching.tracker import Tracker
from edge.measurements import Scan, ScanGeometry
from edge.scan.points import deskew, pieces
from edge.scan.sweep import Sigmas, Sweep
from fleet.geometry import Pose
from fleet.maps.cells import cells_from_points, means
from fleet.maps.persistence import STOCK, WALL
from fleet.maps.site_map import SiteMap

NOISE_M, CLOSE = 0.01, Sigmas(0.01, 0.001)


def surfaces(shifts_m, points, walls=True):
    """`points` lie on each pallet's front, and a tenth of that on each metre of wall."""
    fronts = [
        np.linspace(
            (k - len(shifts_m) / 2 + 0.1, 1 + shift), (k - len(shifts_m) / 2 + 0.9, 1 + shift), points
        )
        for k, shift in enumerate(shifts_m)
    ]
    others = [
        np.linspace((8, -5), (8, 0), walls * points // 2),
        np.linspace((-3, -6), (3, -6), walls * points // 2),
    ]
    return np.vstack([*fronts, *others])


def field_of(pallets, persistence=STOCK):
    points = surfaces(np.zeros(pallets), 3000)
    points += np.random.default_rng(0).normal(0, NOISE_M, points.shape)
    cells = cells_from_points(points, -points / np.hypot(*points.T)[:, None])
    cells["weight"] = np.where(means(cells)[:, 1] > 0.5, persistence, WALL)
    return build_field(SiteMap.from_cells(cells))


def scan(shifts_m, points=100, walls=True):
    ends = surfaces(shifts_m, points, walls)
    ranges = np.hypot(*ends.T) + np.random.default_rng(1).normal(0, NOISE_M, len(ends))
    geometry = ScanGeometry.upright(Pose(), np.arctan2(ends[:, 1], ends[:, 0]), 0.0, 30.0)
    return deskew(Scan(0.0, 0.0, "scan", geometry, ranges))


def fit(stock_kept):
    return Fit(NOISE_M, 0.0, 0.002, stock_kept)


def test_a_far_wall_outweighs_near_stock_with_six_times_its_beams():
    points = scan([0.015] * 3)
    assert abs(match(field_of(3), points, Pose(), CLOSE, fit(STOCK)).pose.y) < 0.003
    assert match(field_of(3, WALL), points, Pose(), CLOSE, fit(STOCK)).pose.y < -0.008


def test_more_beams_on_displaced_stock_do_not_make_the_fix_surer():
    shifts_m = [0.03, -0.03, 0.03, -0.03, 0.03, -0.03]
    few, many = (
        match(field_of(6), scan(shifts_m, n, walls=False), Pose(), CLOSE, fit(0.1)) for n in (40, 400)
    )
    assert many.information[1, 1] < 1.5 * few.information[1, 1]
    assert 0.01 < many.lasting_variance**0.5 < 0.05


@pytest.mark.parametrize(("placed_to_m", "kept", "lasting_m"), [(0.0, 0.9, 0.001), (0.05, 0.1, 0.02)])
def test_the_tracker_learns_whether_the_stock_has_been_moved(placed_to_m, kept, lasting_m):
    maps, points = (
        DynamicMap(field_of(8)),
        scan(placed_to_m * np.resize([0.6, -0.5, 0.9, -1.0], 8), walls=False),
    )
    tracker = Tracker(maps.field)
    for _ in range(60):
        found = tracker.track(maps, Sweep(0.0, "front", points, pieces(points), Pose(), Pose(), CLOSE))
    assert tracker.fit.stock_kept == pytest.approx(kept, abs=0.1)
    assert lasting_m / 3 < found.lasting_variance**0.5 < 2 * lasting_m
