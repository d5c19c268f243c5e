import numpy as np
import pytest

from edge.maps.field import build_field
from fleet.maps.cells import cells_from_points
from fleet.maps.site_map import SiteMap


@pytest.mark.parametrize("noise_m", [0.0, 0.01, 0.03])
def test_walls_drawn_from_scans_are_not_taken_for_a_grids(noise_m):
    points = np.random.default_rng(0).normal(np.linspace((0, 1.03), (30, 1.03), 20_000), noise_m)
    cells = cells_from_points(points, np.tile((0.0, 1.0), (len(points), 1)))
    assert not build_field(SiteMap.from_cells(cells)).from_pixels
