import math

import numpy as np
import pytest
import yaml
from PIL import Image

from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.cells import cell_index, check_cells, means
from fleet.maps.load import load_map
from fleet.maps.ros_map import read_ros_grid


@pytest.fixture
def save(tmp_path):
    def write(pixels, name="map.png", **keys):
        Image.fromarray(np.asarray(pixels, np.uint8)).save(tmp_path / name)
        description = {"image": name, "resolution": 0.05, "origin": [0, 0, 0]} | keys
        (tmp_path / "map.yaml").write_text(yaml.safe_dump(description))
        return tmp_path / "map.yaml"

    return write


def wall():
    """2 m square: floor below a wall at y = 1.475, unknown above."""
    pixels = np.full((40, 40), 254)
    pixels[:10], pixels[10] = 205, 0
    return pixels


def is_free(site_map, point):
    free = site_map.free_space()
    column, row = cell_index(np.array([point]))[0] - free.corner
    return free.mask[row, column]


@pytest.mark.parametrize("origin", [Pose(), Pose(-3.02, 7.01, 1.0), Pose(5, 5, math.pi)])
def test_a_wall_lies_where_the_origin_puts_it_and_faces_the_floor(save, origin):
    site_map = load_map(save(wall(), origin=list(origin)))
    cells = site_map.cells()
    assert origin.inverse().transform(means(cells))[:, 1] == pytest.approx(1.475, abs=1e-5)
    assert (Pose(yaw=-origin.yaw).transform(cells["facing"])[:, 1] < -0.6).all()
    assert is_free(site_map, origin.compose(Pose(1, 1))[:2])
    assert not is_free(site_map, origin.compose(Pose(1, 1.8))[:2])


def test_a_straight_wall_is_as_thick_as_its_pixels(save):
    assert load_map(save(wall())).cells()["cov"][:, 2] == pytest.approx(0.05**2 / 12)


def test_grey_that_reads_as_free_does_not_turn_a_wall_round(save):
    site_map = load_map(save(wall(), free_thresh=0.25))
    assert is_free(site_map, (1, 1.8))
    assert (site_map.cells()["facing"][:, 1] < -0.6).all()


def test_a_filled_shape_keeps_only_its_outline(save):
    pixels = np.full((40, 40), 254)
    pixels[10:30, 10:30] = 0
    assert np.abs(means(load_map(save(pixels)).cells()) - 1).max(axis=1).min() > 0.45


def test_coarse_pixels_leave_no_gaps_in_a_wall(save):
    cells = load_map(save(wall(), resolution=0.25)).cells()
    check_cells(cells)
    assert set(cells["ix"]) == set(range(100))


@pytest.mark.parametrize(
    ("pixels", "keys", "expected"),
    [
        ([0, 89, 90, 205, 206], {}, "##??."),
        ([0, 128, 255], {"negate": 1}, ".?#"),
        ([0, 50, 100, 255], {"mode": "raw"}, ".?#?"),
        ([[0, 0, 255], [255, 255, 0], [255, 255, 200]], {}, "#?."),
        ([[0, 0, 0, 255], [205, 205, 205, 255], [0, 0, 0, 0]], {}, "#.?"),
        ([[0, 0, 0, 255], [205, 205, 205, 255], [0, 0, 0, 200]], {"mode": "Scale"}, "#??"),
    ],
)
def test_pixels_read_as_map_server_reads_them(save, pixels, keys, expected):
    grid = read_ros_grid(save([pixels], **keys))
    assert "".join(np.select([grid.occupied[0], grid.free[0]], ["#", "."], "?")) == expected


@pytest.mark.parametrize("image", ["/home/robot/maps/map.pgm", r"C:\maps\map.pgm"])
def test_an_image_path_of_another_machine_is_found_beside_the_yaml(save, caplog, image):
    assert len(load_map(save(wall(), "map.pgm", image=image)).cells()) == 20
    assert "beside it" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"origin": [0, 0, math.nan]}, r"origin\.yaw is 'nan'"),
        ({"origin": [0, 0]}, "origin: it should be"),
        ({"resolution": 0}, "resolution is '0'"),
        ({"resolution": 50}, "past the limit of 1 km2"),
        ({"image": "gone.png"}, r"gone\.png: No such file"),
        ({"image": "map.yaml"}, "not a whole PGM"),
        ({"free_thresh": 0.9}, "free_thresh is 0.9"),
        ({"occupied_thresh": 1}, "no pixel reads as occupied"),
    ],
)
def test_a_bad_map_is_refused_by_name(save, keys, message):
    with pytest.raises(InputError, match=message):
        load_map(save(wall(), **keys))


def test_public_maps_of_every_image_format_convert(data):
    paths = sorted((data / "maps").glob("*/*.yaml"))
    assert paths
    for path in paths:
        site_map = load_map(path)
        check_cells(site_map.cells())
        assert len(site_map.cells()) > 10, path
        assert site_map.free_space().mask.any(), path
