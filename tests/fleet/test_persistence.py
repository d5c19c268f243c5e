import numpy as np
import pytest

from edge.maps import surfels as sf
from edge.maps.field import build_field
from fleet.geometry import Pose
from fleet.maps.cells import cells_from_points, means
from fleet.maps.load import load_map
from fleet.maps.persistence import POST, STOCK, UNKNOWN, WALL, guess_persistence, with_persistence
from fleet.maps.ros_export import write_ros_map
from fleet.maps.site_map import SiteMap

SITE = Pose(3.0, -2.0, 0.37)


def face(start, end):
    """Rows of a point and its facing, every 5 mm. The face is seen from its left."""
    along = np.subtract(end, start)
    points = np.linspace(start, end, round(np.hypot(*along) / 0.005))
    return np.column_stack([points, np.tile(along[::-1] * (-1, 1) / np.hypot(*along), (len(points), 1))])


def box(x, y, width, depth):
    corners = [(x, y), (x, y + depth), (x + width, y + depth), (x + width, y)]
    return np.vstack([face(corners[k - 1], corners[k]) for k in range(4)])


def pallets(y, width, placed_to_m):
    """The fronts and sides of a row of 20, seen from the south."""
    places = np.random.default_rng(0).normal(0, placed_to_m, (20, 2))
    row = np.vstack(
        [box(2 + k * (width + 0.12) + dx, y + dy, width, 1.1) for k, (dx, dy) in enumerate(places)]
    )
    return row[row[:, 3] < 0.5]


def cells_of(*faces):
    rows = np.vstack(faces)
    points = rows[:, :2] + np.random.default_rng(1).normal(0, 0.01, (len(rows), 2))
    return cells_from_points(SITE.transform(points), Pose(yaw=SITE.yaw).transform(rows[:, 2:]))


def between(cells, low_y, high_y):
    y = SITE.inverse().transform(means(cells))[:, 1]
    return guess_persistence(cells)[(low_y < y) & (y < high_y)]


@pytest.mark.parametrize(("width_m", "placed_to_m"), [(0.8, 0.04), (1.2, 0.04), (1.0, 0.005)])
def test_a_row_of_pallets_is_stock_even_in_line_and_the_wall_behind_it_is_not(width_m, placed_to_m):
    cells = cells_of(face((0, 0), (32, 0)), pallets(3.0, width_m, placed_to_m), face((32, 4.6), (0, 4.6)))
    assert np.mean(between(cells, 2.5, 4.3) == STOCK) > 0.97
    assert np.mean(between(cells, -1, 1) == WALL) > 0.97
    assert np.mean(between(cells, 4.4, 5) == WALL) > 0.97


def test_a_column_stays_and_a_lone_box_cannot_be_told():
    cells = cells_of(face((0, 0), (10, 0)), box(5, 3, 0.3, 0.3), box(5, 6, 0.75, 0.75))
    assert np.median(between(cells, 2, 4)) == POST
    assert np.median(between(cells, 5, 8)) == pytest.approx(UNKNOWN, abs=0.1)


def test_a_curved_wall_is_a_wall():
    arc = 12 * np.column_stack([np.cos(angles := np.linspace(0, 1, 30)), np.sin(angles)])
    assert np.mean(guess_persistence(cells_of(*map(face, arc[:-1], arc[1:]))) == WALL) > 0.95


def test_a_wall_that_a_grid_draws_as_stairs_is_a_wall(tmp_path):
    stairs = cells_from_points(*np.hsplit(face((0, 0), (30, 0.6)), 2))
    write_ros_map(tmp_path / "map.yaml", SiteMap.from_cells(stairs), 0.05)
    assert np.mean(guess_persistence(load_map(tmp_path / "map.yaml").cells()) == WALL) > 0.95


def test_what_has_been_judged_is_kept():
    cells = cells_of(face((0, 0), (10, 0)))
    cells["weight"][:5] = 0.4
    judged = with_persistence(cells)["weight"]
    assert judged[:5] == pytest.approx(0.4)
    assert np.median(judged[5:]) == pytest.approx(WALL)
    assert not len(with_persistence(cells[:0]))


def test_a_vehicle_guesses_for_an_older_map_and_leaves_that_map_alone():
    site_map = SiteMap.from_cells(cells_of(pallets(3.0, 0.8, 0.04)))
    assert np.median(build_field(site_map).surfels[:, sf.WEIGHT]) == STOCK
    assert (site_map.cells()["weight"] == 1).all()
