"""A replay that never has a drivable pose says why."""

import json
from dataclasses import replace
from functools import cache

import pytest

from edge.inputs.bag_writer import write_bag
from edge.inputs.outages import parse_outage
from edge.inputs.recording import open_recording
from fleet.vehicle import VehicleSettings
from fleetloc.evaluation.replay import Replay
from fleetloc.sim import Simulation
from tests.support.hall import HALL, prepared


@cache
def simulation():
    return Simulation(HALL.world(), HALL.lap())


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("drive") / "bag"
    write_bag(path, [(Simulation.start_time + at_s, each) for at_s, each in simulation().arrivals(2.0)])
    return open_recording(path)


def why(bag, outages=(), **settings):
    recording = replace(bag, settings=VehicleSettings(**settings))
    run = Replay(recording, prepared().site_map, start=simulation().start, outages=outages)
    assert list(run)
    return run.why_not_started


def test_each_cause_is_named_and_a_sound_replay_has_none(bag):
    assert why(bag) == ""
    assert "no scan, landmark or fix was read" in why(bag, [parse_outage("laser")])
    assert "almost no returns" in why(bag, lasers=[{"scale": 0.001}])
    assert "odometry.scale" in why(bag, [parse_outage("laser")], odometry={"scale": 1000})
    assert "check that the map is of this place" in why(bag, lasers=[{"scale": 0.4}])


def test_the_command_gives_the_cause(bag, cli, tmp_path):
    done = cli("replay", bag.path, "--out", tmp_path / "run.tum", "--json")
    assert "no --map" in json.loads(done.stdout)["why_not_started"]
