import numpy as np
import pytest
import yaml
from PIL import Image
from scipy.spatial import KDTree

from fleet.maps.cells import means
from fleet.maps.ros_export import write_ros_map
from fleet.maps.ros_map import image_of, read_ros_grid, read_ros_map


@pytest.fixture(scope="module")
def paths(data):
    found = sorted((data / "maps").glob("*/*.yaml"))
    assert found
    return found


def test_every_pixel_reads_as_in_map_servers_trinary_mode(paths):
    for path in paths:
        keys, grid = yaml.safe_load(path.read_text()), read_ros_grid(path)
        with Image.open(image_of(path)) as image:
            pixels = np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))[::-1]
        shade = pixels.mean(axis=2)
        occupancy = (shade if keys["negate"] else 255 - shade) / 255
        visible = pixels[..., 3] > 0 if pixels.shape[2] == 4 else True
        assert np.array_equal(grid.occupied, (occupancy > keys["occupied_thresh"]) & visible), path
        assert np.array_equal(grid.free, (occupancy < keys["free_thresh"]) & visible), path
        assert grid.map_from_grid == pytest.approx(keys["origin"]), path
        assert grid.pixel_m == keys["resolution"], path


def test_walls_and_floor_survive_export_and_import(paths, tmp_path):
    for path in paths:
        first = read_ros_map(path)
        write_ros_map(tmp_path / "again.yaml", first, 0.05)
        again = read_ros_map(tmp_path / "again.yaml")
        for one, other in ((first, again), (again, first)):
            apart_m = KDTree(means(one.cells())).query(means(other.cells()))[0]
            assert np.median(apart_m) < 0.05, path  # a pixel
            assert np.quantile(apart_m, 0.99) < 0.15, path  # a cell's diagonal
        floors = [each.free_space().mask.sum() for each in (first, again)]
        widened = abs(
            len(again.cells()) - len(first.cells())
        )  # Pixels of a slanted wall reach into the floor.
        assert floors[1] == pytest.approx(floors[0], abs=0.01 * floors[0] + widened), path
