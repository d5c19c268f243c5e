import numpy as np
import pytest

from fleet.maps.cells import cells_from_points, check_cells, means, pool

POINTS = np.random.default_rng(1).uniform(0.001, 0.099, (50, 2))


@pytest.mark.parametrize("corner", [(0, 0), (-3.2, -0.1), (500_000, 6_000_000)])
def test_a_cell_holds_the_moments_of_its_points_anywhere_on_earth(corner):
    cells = cells_from_points(POINTS + corner)
    assert cells["count"].tolist() == [50]
    assert means(cells)[0] == pytest.approx(POINTS.mean(axis=0) + corner, rel=0, abs=1e-6)
    assert cells["cov"][0] == pytest.approx(np.cov(POINTS.T, bias=True).flat[[0, 1, 3]], abs=1e-8)


def test_pooling_parts_equals_taking_all_points_at_once():
    pooled = pool(np.concatenate([cells_from_points(POINTS[:7]), cells_from_points(POINTS[7:])]))
    for field in ("count", "mean", "cov"):
        assert pooled[field] == pytest.approx(cells_from_points(POINTS)[field], abs=1e-8)


@pytest.mark.parametrize(
    ("field", "value"), [("count", 0), ("mean", 0.2), ("mean", np.nan), ("cov", -1e-4), ("weight", 2)]
)
def test_impossible_cells_are_refused(field, value):
    cells = cells_from_points(POINTS)
    check_cells(cells)
    cells[field] = value
    with pytest.raises(ValueError, match=f"impossible {field}"):
        check_cells(cells)
