import json

import numpy as np
import pytest
from PIL import Image

from edge.measurements import Scan
from fleet.geometry import Pose
from fleet.maps.load import load_map
from fleet.maps.picture import ADDED
from fleet.maps.reflector import Reflector
from fleet.maps.survey import read_survey
from fleet.vehicle import VehicleSettings
from fleetloc.evaluation.tum import read_tum
from fleetloc.mapping.building import build_at_poses, build_by_slam
from fleetloc.mapping.posing import Posing
from fleetloc.mapping.report import quality
from fleetloc.sim import Route, Simulation, Warehouse
from fleetloc.sim.dataset import write_dataset


def simulated(*, reflectors):
    hall = Warehouse(length_m=28, width_m=13, pallets=4, people=1, reflectors=reflectors)
    return Simulation(hall.world(), Route(hall.place(4, 4)).straight(8.0).trajectory())


@pytest.fixture(scope="module")
def bare():
    """The measurements of a hall without reflectors, and the true pose of each scan."""
    simulation = simulated(reflectors=False)
    measurements = list(simulation.measurements())
    stamps = [each.stamp for each in measurements if isinstance(each, Scan)]
    return measurements, np.array([(stamp, *simulation.truth(stamp)) for stamp in stamps])


def silent(*_):
    pass


def test_a_survey_puts_the_map_and_every_scan_in_its_frame(cli, tmp_path):
    simulation, out, tum = simulated(reflectors=True), tmp_path / "hall.flmap", tmp_path / "drive.tum"
    write_dataset(tmp_path, simulation)
    (tmp_path / "bag/metadata.yaml").unlink()
    survey = ("--reflectors", tmp_path / "reflectors.csv")
    done = cli("map", "build", tmp_path / "bag", "--out", out, "--trajectory", tum, "--json", *survey)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("metadata.yaml is missing") == 1  # It is read several times.

    rows, report = read_tum(tum), json.loads(done.stdout)
    stamps = [each.stamp for each in simulation.measurements() if isinstance(each, Scan)]
    assert rows[:, 0] == pytest.approx(stamps, abs=2e-6, rel=0)
    assert max(simulation.truth(stamp).distance(Pose(x, y)) for stamp, x, y, _ in rows) < 0.01
    assert report["driven_m"] == pytest.approx(8.0, abs=0.1)
    assert report["fitting_share"] == 1.0
    assert np.median([each["distance_m"] for each in report["survey"]["residuals"]]) < 0.005
    assert report["survey"]["off"] == report["survey"]["unsurveyed"] == []
    assert load_map(out).reflectors == read_survey(survey[1])
    assert (np.array(Image.open(f"{out}.png").convert("RGB")) == ADDED).all(axis=2).any()


def test_without_a_survey_the_first_scan_is_at_the_start(bare):
    measurements, truth = bare
    built = build_by_slam(measurements, VehicleSettings(), (), Pose(*truth[0, 1:]), silent)
    assert built.poses[0] == pytest.approx(truth[0], abs=1e-6, rel=0)
    assert np.abs(built.poses - truth).max() < 0.02
    assert (built.site_map.reflectors, quality(built)["advice"]) == ((), [])


def test_the_report_names_a_stretch_of_wrong_poses_and_an_unchecked_survey(bare):
    measurements, poses = bare[0], bare[1].copy()
    poses[30:48, 2:] += 0.4, 0.1
    survey = (Reflector(id="A1", x=1, y=2),)
    built = build_at_poses(Posing(measurements, poses), VehicleSettings(), survey, silent)
    report = quality(built)
    assert poses[30, 0] <= report["worst_stretch"]["stamp"] <= poses[48, 0]
    assert "do not fit" in report["advice"][0]
    assert "shows no reflectors" in report["advice"][-1]
    assert built.site_map.reflectors == survey
