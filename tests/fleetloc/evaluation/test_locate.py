import numpy as np
import pytest

from edge.maps.prepared import PreparedMap
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.flmap import write_flmap
from fleetloc.cli.commands.locate import locate
from fleetloc.evaluation.tum import read_tum
from fleetloc.sim import Route, Simulation, World, box, corridor, ideal_map, reflector, wall
from fleetloc.sim.dataset import write_dataset
from tests.support.hall import HALL, drive


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """Its walls look the same from two places, and its reflectors do not."""
    world, folder = corridor(12.0, 7.0), tmp_path_factory.mktemp("room")
    for number, place in enumerate([(5.0, 3.2), (7.5, 3.2), (11.6, 1.0), (9.0, -3.0), (3.3, -3.1)]):
        world.add(f"R{number}", reflector(place))
    write_dataset(folder, Simulation(world, Route(HALL.place(3, 1, 0.2)).wait(1.0).trajectory()))
    return folder


def errors_m(out, folder):
    found, truth = read_tum(out), read_tum(folder / "reference.tum")
    return np.hypot(*(found[:, k] - np.interp(found[:, 0], truth[:, 0], truth[:, k]) for k in (1, 2)))


def test_every_nth_scan_of_a_drive_is_found(cli, tmp_path):
    write_dataset(tmp_path, Simulation(HALL.world(), HALL.lap()), 4.95)
    out = tmp_path / "found.tum"
    done = cli("locate", tmp_path / "bag", "--map", tmp_path / "map.flmap", "--out", out, "--every", 10)
    assert "5 scans, 5 found, 0 ambiguous, 0 not found" in done.stdout, done.stderr
    assert errors_m(out, tmp_path).max() < 0.03


def test_an_ambiguous_scan_gets_no_pose(room, tmp_path, capsys):
    locate(room / "bag", tmp_path / "o", room / "map.yaml", every=5)
    assert "0 found, 2 ambiguous" in capsys.readouterr().out
    assert (tmp_path / "o").read_text() == ""


@pytest.mark.parametrize(
    ("walls", "survey", "near"),
    [("map.yaml", None, "2,2"), ("map.yaml", "reflectors.csv", None), (None, "reflectors.csv", None)],
)
def test_a_hint_or_reflectors_tell_twin_places_apart(room, tmp_path, walls, survey, near):
    locate(room / "bag", tmp_path / "o", walls and room / walls, survey and room / survey, every=5, near=near)
    errors = errors_m(tmp_path / "o", room)
    assert len(errors) == 2
    assert errors.max() < 0.05


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"every": 0}, "--every"),
        ({"near": "1,nan"}, "--near"),
        ({"near": "1,2", "radius": -1}, "--radius"),
        ({"radius": 3}, "--near"),
        ({}, "--map"),
    ],
)
def test_bad_arguments_are_refused_by_name(room, tmp_path, options, named):
    with pytest.raises(InputError, match=named):
        locate(room / "bag", tmp_path / "o", **options)
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize(("crate_m", "found"), [(0.3, True), (1.5, False)])
def test_a_scan_is_found_only_if_a_vehicle_would_drive_on_it(tmp_path, capsys, crate_m, found):
    world, corners = World((1.5, 1.5)), [(0, 0), (4.5, 0), (4.5, 2), (3, 2), (3, 3.5), (0, 3)]
    for number, corner in enumerate(corners):
        world.add(f"wall-{number}", wall(corners[number - 1], corner))
    bare = ideal_map(world)
    write_flmap(tmp_path / "bare.flmap", bare)
    for number, place in enumerate(
        [Pose(0.7, 0.8, 0.8), Pose(1.0, 2.3, 2.2), Pose(2.2, 0.6, 0.2), Pose(2.5, 2.3, 0.8)]
    ):
        world.add(f"crate-{number}", box(place, 0.2, crate_m))
    standing = Simulation(world, Route(Pose(1.6, 1.5, 0.3)).wait(1.5).trajectory())
    write_dataset(tmp_path, standing)
    locate(tmp_path / "bag", tmp_path / "o", tmp_path / "bare.flmap", every=100)
    assert ("1 found" in capsys.readouterr().out) == found
    assert ("localized" in drive(standing, PreparedMap(bare), start=None).states) == found
