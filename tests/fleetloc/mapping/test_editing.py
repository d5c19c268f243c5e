import json
import math

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import KDTree
from typer.testing import CliRunner

from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.cells import cell_index, cells_from_points, means
from fleet.maps.flmap import decode_map, encode_map, read_flmap, write_flmap
from fleet.maps.reflector import Reflector
from fleet.maps.ros_export import write_ros_map
from fleet.maps.site_map import FreeSpace, SiteMap
from fleetloc.cli.app import app
from fleetloc.cli.commands import map_edit, map_export, map_import, map_look, map_revise  # noqa: F401
from fleetloc.mapping.tools.aligning import square_to_walls
from fleetloc.mapping.tools.moving import moved

FACES_Y = {0.033: 1, 3.04: -1, 3.14: 1, 6.07: -1}  # The middle two are one thin wall's.


@pytest.fixture(scope="module")
def room():
    x = np.arange(0, 20, 0.002)
    points = np.vstack([np.column_stack([x, np.full_like(x, y)]) for y in FACES_Y])
    facing = np.repeat([(0.0, side) for side in FACES_Y.values()], len(x), axis=0)
    floor = FreeSpace((0, 1), np.ones((29, 200), bool))
    return SiteMap.from_cells(cells_from_points(points, facing), floor, [Reflector(id="A", x=2, y=1)])


@pytest.fixture
def run(tmp_path, room, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_flmap(tmp_path / "room.flmap", room)
    return lambda line: CliRunner().invoke(app, ["map", *line.split()], catch_exceptions=False).stdout


def is_free(site_map, x, y):
    free = site_map.free_space()
    column, row = cell_index(np.array([[x, y]]))[0] - free.corner
    return free.mask[row, column]


@pytest.mark.parametrize("move", [Pose(0.03, 0.05), Pose(1, 2, 0.7), Pose(500_000.123, 6_400_000.456, -2.0)])
def test_a_moved_map_keeps_thin_unbroken_walls_its_floor_and_reflectors(room, move):
    new = decode_map(encode_map(moved(room, move)))
    cells = new.cells()
    x, y = move.inverse().transform(means(cells)).T
    assert np.abs(y[:, None] - list(FACES_Y)).min(axis=1).max() < 1e-5
    assert np.linalg.eigvalsh(cells["cov"][:, [[0, 1], [1, 2]]])[:, 0].max() < 1e-4**2
    assert np.diff(np.sort(x[y < 1])).max() < 0.15
    assert Pose(yaw=-move.yaw).transform(cells["facing"][y < 1])[:, 1] == pytest.approx(1, abs=1e-5)
    assert new.free_space().mask.sum() == pytest.approx(29 * 200, rel=0.03)
    assert is_free(new, *move.compose(Pose(19, 2))[:2])
    assert math.dist((new.reflectors[0].x, new.reflectors[0].y), move.compose(Pose(2, 1))[:2]) < 1e-6


@pytest.mark.parametrize(("off_deg", "turn_deg"), [(17.123, -17.123), (61.0, 29.0)])
def test_the_main_walls_are_squared_by_the_smallest_turn(room, off_deg, turn_deg):
    turn = square_to_walls(moved(room, Pose(3, 4, math.radians(off_deg))))
    assert math.degrees(turn.yaw) == pytest.approx(turn_deg, abs=0.01)


def test_a_round_room_has_no_main_walls():
    angle = np.linspace(0, math.tau, 5000)
    with pytest.raises(InputError, match="no main direction"):
        square_to_walls(
            SiteMap.from_cells(cells_from_points(8 * np.column_stack([np.cos(angle), np.sin(angle)])))
        )


def test_pairs_and_numbers_give_the_same_move(run, tmp_path):
    run("align room.flmap --pair 0,0:5,1 --pair 10,0:5,11 --out a.flmap")
    run(f"align room.flmap --by 5,1,{math.pi / 2} --out b.flmap")
    a, b = (read_flmap(tmp_path / name) for name in ("a.flmap", "b.flmap"))
    assert (a.reflectors[0].x, a.reflectors[0].y) == pytest.approx((4, 3))
    assert KDTree(means(a.cells())).query(means(b.cells()))[0].max() < 1e-4


@pytest.mark.parametrize("area", ["--rectangle 4,2:1,-1", "--polygon 1,-1:4,-1:4,2:2.5,2.9:1,2 --floor"])
def test_erasing_takes_only_what_is_inside(run, tmp_path, room, area):
    assert "30 cells and 1 reflectors" in run(f"erase room.flmap {area} --out a.flmap")
    new, (x, y) = read_flmap(tmp_path / "a.flmap"), means(room.cells()).T
    assert np.array_equal(new.cells(), room.cells()[(x < 1) | (x > 4) | (y > 2)])
    assert is_free(new, 2, 1) == is_free(new, 2, 0.03) == ("--floor" in area)
    assert is_free(new, 5, 1)


def test_info_and_show_describe_the_map(run, tmp_path):
    figures = json.loads(run("info room.flmap --json"))
    assert (figures["cells"], figures["reflectors"], figures["floor_m2"]) == (800, 1, 58)
    assert figures["bounds_m"] == pytest.approx([0, 0.033, 20, 6.07], abs=0.06)
    assert "19.9 x 6.0 m" in run("info room.flmap")
    run("show room.flmap --out room.png")
    with Image.open(tmp_path / "room.png") as image:
        assert image.width / image.height == pytest.approx(22 / 8, rel=0.05)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("align room.flmap --walls --out room.flmap", "overwritten"),
        ("erase room.flmap --rectangle 0,0:1,1 --out ./room.flmap", "overwritten"),
        ("clean room.flmap drive.log --out drive.log", "overwritten"),
        ("extend room.flmap drive.log --out room.flmap", "overwritten"),
        ("show ros.yaml --out ros.pgm", "overwritten"),
        ("align room.flmap --out a.flmap", "give one of"),
        ("align room.flmap --by 1,nan,0 --out a.flmap", "--by is"),
        ("align room.flmap --pair 0,0:1,1 --out a.flmap", "no heading"),
        ("align room.flmap --pair 0,0:0,0 --pair 10,0:10000,0 --out a.flmap", "their unit"),
        ("erase room.flmap --polygon 0,0:1,1 --out a.flmap", "3 to 1000 points"),
        ("erase room.flmap --rectangle 50,50:60,60 --out a.flmap", "nothing to erase"),
        ("erase room.flmap --rectangle=-50,-50:60,60 --out a.flmap", "whole map"),
    ],
)
def test_a_refused_command_changes_no_file(run, tmp_path, room, line, message):
    write_ros_map(tmp_path / "ros.yaml", room, 0.1)
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        run(line)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before
