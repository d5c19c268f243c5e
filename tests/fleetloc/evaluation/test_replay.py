import bz2
import csv
import math
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from edge.inputs.recording import open_recording
from edge.localizer import Localizer
from fleet.geometry import Pose
from fleet.maps.cells import means
from fleet.maps.load import load_map
from fleet.maps.site_map import SiteMap
from fleet.vehicle import VehicleSettings, read_vehicle_file
from fleetloc.evaluation.accuracy import compare
from fleetloc.evaluation.replay import Replay
from fleetloc.evaluation.tum import read_tum

LOG = "".join(f"FLASER 3 1 1 1 {i / 10} 0 0 {i / 10} 0 0 {50 + i / 10} host 0\n" for i in range(21))


@pytest.fixture(scope="module")
def intel(cli, data, tmp_path_factory):
    """The public folder, and the track of one replay of it."""
    folder, out = data / "carmen/intel", tmp_path_factory.mktemp("intel") / "out.tum"
    start = (folder / "start.txt").read_text().strip()
    done = cli(
        "replay", folder / "intel.clf.bz2", "--map", folder / "map.yaml", f"--start={start}", "--out", out
    )
    assert done.returncode == 0, done.stderr
    return folder, Pose(*map(float, start.split(","))), read_tum(out)


def test_intel_is_tracked_within_five_centimetres(intel):
    folder, _, track = intel
    accuracy = compare(track, read_tum(folder / "scored.tum"))
    assert len(track) == 13_631 + 26_915
    assert accuracy.pairs == accuracy.reference_poses
    assert accuracy.rmse_m <= 0.05


def test_rows_keep_recorded_stamps_and_use_nothing_that_came_later(intel, tmp_path):
    folder, start, track = intel
    with bz2.open(folder / "intel.clf.bz2") as log:
        lines = list(islice(log, 1000))
    (tmp_path / "head.clf").write_bytes(b"".join(lines))
    run = Replay(open_recording(tmp_path / "head.clf"), load_map(folder / "map.yaml"), start=start)
    rows = np.array([(stamp, estimate.x, estimate.y) for stamp, estimate in run])
    assert rows[:, 0].tolist() == [
        float(line.split()[-3]) for line in lines if line[:4] in (b"ODOM", b"FLAS")
    ]
    assert np.abs(rows - track[: len(rows), :3]).max() < 1e-6


@pytest.mark.parametrize(
    ("bag", "name", "start", "end"),
    [
        ("macfirst_floor_take_2", "9_23", Pose(6.43, -8.87, 1.70), (8.15, -14.70)),
        ("take_2_mcap", "final", Pose(6.86, -8.36, 1.78), (9.04, -14.00)),
    ],
)
def test_the_turtlebot_ends_within_fifteen_centimetres(data, bag, name, start, end):
    folder = data / "bags/turtlebot4"
    site_map = load_map(folder / f"mac_1st_floor_{name}.yaml")
    *_, (_, last) = Replay(open_recording(folder / bag), site_map, start=start)
    assert math.dist(last.pose[:2], end) <= 0.15
    assert last.state == "localized"


def test_an_upside_down_laser_is_tracked_with_its_vehicle_file(data):
    settings = read_vehicle_file(Path(__file__).parents[3] / "benchmarks/vehicles/rplidar.yaml")
    recording = open_recording(data / "bags/rplidar/bag", settings)
    run = Replay(recording, load_map(data / "bags/rplidar/map.yaml"), start=Pose(8.10, 8.40, -1.01))
    assert np.mean([estimate.state == "localized" for _, estimate in run]) > 0.95


def test_without_the_laser_odometry_carries_on_and_every_output_is_written(cli, tmp_path):
    log, out, details, plot, site = (tmp_path / name for name in ("log", "tum", "csv", "png", "a.flmap"))
    log.write_text(LOG)
    Image.new("L", (4, 4)).save(tmp_path / "map.png")
    (tmp_path / "map.yaml").write_text("{image: map.png, resolution: 0.05, origin: [0, 0, 0]}")
    assert cli("map", "import", tmp_path / "map.yaml", "--out", site).returncode == 0
    outputs = ("--out", out, "--details", details, "--plot", plot)
    done = cli("replay", log, "--map", site, f"--start=-1,2,{math.pi / 2}", "--drop", "laser", *outputs)
    assert done.returncode == 0, done.stderr
    assert read_tum(out)[-1] == pytest.approx([52, -1, 4, math.pi / 2], abs=0.02)
    rows = list(csv.DictReader(details.read_text().splitlines()))
    assert ",".join(rows[0]).startswith("t,x,y,yaw,cov_xx,cov_xy,cov_yy,cov_yawyaw,state,match,epoch")
    assert [row["state"] for row in rows] == ["starting"] * 21
    with Image.open(plot) as picture:
        assert picture.format == "PNG"


@pytest.mark.parametrize(
    ("log", "out", "message"),
    [("gone", "old", "No such file"), ("old", "log", "holds no scans"), ("log", "log", "overwritten")],
)
def test_bad_input_gets_one_line_and_loses_nothing(cli, tmp_path, log, out, message):
    files = {"log": LOG, "old": "earlier results\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = cli("replay", tmp_path / log, "--out", tmp_path / out)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == files


@pytest.mark.parametrize(("log", "building"), [("intel", "fr079"), ("fr079", "intel")])
def test_a_log_of_another_building_is_never_localized(data, log, building):
    recording = open_recording(data / "carmen" / log / f"{log}.clf.bz2", VehicleSettings())
    rows = Replay(recording, load_map(data / "carmen" / building / "map.yaml"))
    assert "localized" not in {estimate.state for _, estimate in islice(rows, 300)}


@pytest.fixture(scope="module")
def intel_scans(data):
    return [each for each in open_recording(data / "carmen/intel/intel.clf.bz2") if each.kind == "laser"]


@pytest.mark.parametrize(
    ("low", "high", "span"),
    [((-4.2, 1.4), (1.3, 5.9), slice(9300, 9800)), ((2.8, -21.9), (6.9, -16.9), slice(6420, 7170))],
    ids=["a room", "a corridor whose walls go on"],
)
def test_a_place_that_the_map_lacks_is_passed_without_a_wrong_pose(data, intel_scans, low, high, span):
    whole, scans = load_map(data / "carmen/intel/map.yaml"), intel_scans[span]
    places = means(whole.cells())
    lacking = SiteMap.from_cells(whole.cells()[~((places > low) & (places < high)).all(axis=1)])
    tracks = []
    for site_map in (whole, lacking):
        localizer = Localizer(site_map, VehicleSettings(), rng=np.random.default_rng(0))
        tracks.append([localizer.process(each) for each in scans][100:])
    assert max(one.pose.distance(other.pose) for one, other in zip(*tracks, strict=True)) < 0.2
    assert {each.state for each in tracks[1]} <= {"localized", "odometry_only"}
