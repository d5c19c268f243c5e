import math

import numpy as np

from edge.estimate import PLACE_M, PLACE_RAD
from edge.maps import search_index as ix
from edge.maps.beam_model import STOCK
from edge.maps.search_index import SearchIndex
from edge.maps.surfels import WEIGHT
from edge.relocalization.branching import Tree
from edge.relocalization.search import next_apart
from fleet.geometry import Pose, Region, wrap
from fleet.maps.cells import CELL_M, means
from tests.support.hall import HALL, prepared, standing_points

POSE = HALL.place(9.0, 4.2, 0.4)


def fit_grid(index):
    _, _, rows, columns = index.tables.layouts[0][0]
    return index.tables.fits[: rows * columns].reshape(rows, columns) & 3


def test_a_cell_fits_by_its_distance_from_a_surface_and_less_on_stock():
    index = SearchIndex(prepared().site_map.cells(), prepared().field)
    surface = means(prepared().site_map.cells()) - index.field.origin
    cells = (surface[::20] / CELL_M).astype(int) + np.random.default_rng(0).integers(
        -3, 4, surface[::20].shape
    )
    distances = np.linalg.norm((cells[:, None] + 0.5) * CELL_M - surface, axis=2)
    tops = np.where(index.field.surfels[: len(surface), WEIGHT] > STOCK, ix.FULL, ix.FULL - 1)
    expected = np.round(tops * np.interp(distances, [ix.ON_M, ix.OFF_M], [1, 0])).max(axis=1)
    np.testing.assert_array_equal(fit_grid(index)[cells[:, 1], cells[:, 0]], expected)


def test_each_table_holds_the_best_fit_of_its_four_windows():
    rng = np.random.default_rng(0)
    grid = (rng.integers(1, 4, (200, 230)) * (rng.random((200, 230)) < 0.004)).astype(np.uint8)
    tables = ix.build_tables(grid)
    for level, windows in enumerate(ix.WINDOWS):
        for window, (start, shift, _, columns) in zip(windows, tables.layouts[level], strict=True):
            for y, x, quarter in rng.integers((160, 190, 4), size=(40, 3)):
                entry = tables.fits[start + (y >> shift) * columns + (x >> shift)]
                up, right = (y >> shift << shift) + (quarter // 2 << level), x >> shift << shift
                right, side = right + (quarter % 2 << level), window + 2**shift - 1
                assert entry >> 2 * quarter & 3 == grid[up : up + side, right : right + side].max()


def test_branching_finds_every_place_that_trying_all_poses_finds():
    index = SearchIndex(prepared().site_map.cells(), prepared().field)
    ends, grid, least = standing_points(HALL.world(), POSE)[::25, :2], fit_grid(index), 0.6
    tree = Tree(index, ends, Region(POSE, 3.0, 0.2))
    peaks = tree.peaks(least, 10**9)

    steps = np.mgrid[-20:21, -20:21].reshape(2, -1).T
    places = np.floor(np.subtract(POSE[:2], index.field.origin) / CELL_M).astype(int) + steps
    best, checked = 0.0, 0
    for yaw in tree.headings(0):
        cells = places[:, None] + np.floor(Pose(yaw=yaw).transform(ends) / CELL_M + 0.5).astype(int)
        fits = grid[cells[..., 1], cells[..., 0]].mean(axis=1) / ix.FULL
        for place, fit in zip(places[fits > least], fits[fits > least], strict=True):
            offsets = peaks.poses - (*((place + 0.5) * CELL_M + index.field.origin), yaw)
            beside = (np.abs(offsets) < (0.35, 0.35, 0.05)).all(axis=1)
            assert peaks.fits[beside].max() >= fit - 1e-9
            best, checked = max(best, fit), checked + 1
    assert checked > 20
    assert peaks.finished
    assert math.isclose(peaks.fits[0], best)


def test_places_are_told_apart_by_position_or_heading():
    poses = np.random.default_rng(0).normal((0, 0, math.pi), (0.3, 0.3, 0.1), (60, 3))
    poses[:, 2] = wrap(poses[:, 2])
    offsets = poses[:, None] - poses[:9]
    same = (np.hypot(offsets[..., 0], offsets[..., 1]) < PLACE_M / 2) & (
        np.abs(wrap(offsets[..., 2])) < PLACE_RAD / 2
    )
    apart = np.append(np.flatnonzero(~same.any(axis=1)), 60)
    assert [next_apart(poses, i, poses[:9]) for i in range(60)] == [apart[apart >= i][0] for i in range(60)]
