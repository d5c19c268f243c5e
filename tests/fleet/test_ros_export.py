import numpy as np
import pytest
from scipy.spatial import KDTree

from fleet.errors import InputError
from fleet.maps.cells import cells_from_points, means
from fleet.maps.ros_export import write_ros_map
from fleet.maps.ros_map import read_ros_map
from fleet.maps.site_map import FreeSpace, SiteMap


@pytest.fixture
def room():
    """Round, so that its wall meets the pixels at every angle, and off the origin."""
    angle = np.linspace(0, 2 * np.pi, 5000)
    outward = np.column_stack([np.cos(angle), np.sin(angle)])
    cells = cells_from_points(outward * 4 + [-7, 3], -outward)
    floor = np.hypot(*np.mgrid[-39.5:40, -39.5:40]) < 39
    return SiteMap.from_cells(cells, FreeSpace((-110, -10), floor))


@pytest.mark.parametrize("resolution_m", [0.02, 0.05, 0.1])
def test_export_then_import_keeps_walls_their_side_and_the_floor(tmp_path, room, resolution_m):
    write_ros_map(tmp_path / "hall: ö #1.yaml", room, resolution_m)
    again = read_ros_map(tmp_path / "hall: ö #1.yaml")
    outward = means(again.cells()) - [-7, 3]
    radius_m = np.hypot(*outward.T)
    assert np.abs(radius_m - 4).max() < 0.75 * resolution_m
    assert abs(radius_m.mean() - 4) < 0.1 * resolution_m
    assert KDTree(means(again.cells())).query(means(room.cells()))[0].max() < 0.1
    assert ((again.cells()["facing"] * outward).sum(axis=1) < 0).mean() > 0.99
    assert again.free_space().mask.sum() == pytest.approx(room.free_space().mask.sum(), rel=0.05)


@pytest.mark.parametrize("resolution_m", [0, -1, float("nan"), 50])
def test_an_impossible_resolution_writes_nothing(tmp_path, room, resolution_m):
    with pytest.raises(InputError, match="resolution"):
        write_ros_map(tmp_path / "hall.yaml", room, resolution_m)
    assert not list(tmp_path.iterdir())
