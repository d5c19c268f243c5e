"""Measurements in at the agent, poses out at the API, with real brokers and a real database between."""

import bz2
import itertools
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from edge.agent.agent import Agent
from edge.agent.playback import play
from edge.inputs.recording import open_recording
from edge.measurements import Scan
from fleet.geometry import Pose
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleet.wire.link import Link, write_link
from fleetloc.sim import Simulation, Warehouse, box, ideal_map
from tests.support.mosquitto import Mosquitto
from tests.support.site import eventually, open_site

PATIENCE_S = 120  # Only ends a test that has already failed; the first run compiles the kernels.
HALL = Warehouse(length_m=28, width_m=13, seed=1, pallets=4, people=1)
SETTINGS = VehicleSettings()
ALERTS = {"offline_after_s": 3600}  # So that no silence passes for a goodbye.


@pytest.fixture(scope="module")
def hall_map():
    return ideal_map(HALL.world())


@pytest.fixture(scope="module")
def site(tmp_path_factory, hall_map):
    with open_site(tmp_path_factory.mktemp("embedded"), alerts=ALERTS) as opened:
        opened.push_map("hall", hall_map)
        yield opened


@pytest.fixture(scope="module")
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as broker:
        yield broker


@pytest.fixture(scope="module")
def mosquitto_site(tmp_path_factory, mosquitto, hall_map):
    with open_site(tmp_path_factory.mktemp("external"), broker=mosquitto.url) as opened:
        opened.push_map("hall", hall_map)
        yield opened


def simulation(seed=0):
    return Simulation(HALL.world(), HALL.lap(), seed=seed)


def test_calibration_reaches_the_server_and_outlasts_a_restart(site, tmp_path):
    link, run = site.add_vehicle("learner", "hall"), simulation(seed=3)
    with Agent(link, tmp_path, SETTINGS, start=run.start) as agent:
        assert agent.wait_for_map(PATIENCE_S)
        play(agent, run.measurements(15.5), 0)
        assert agent.wait_until_confirmed(PATIENCE_S)
        learned = agent._localizer.calibration()["odometry.turn_bias"][0]
    with site.engine.connect() as connection:
        stored = connection.exec_driver_sql(
            "SELECT report::jsonb #>> '{calibration,odometry.turn_bias,0}' FROM health"
        ).scalars()
        assert learned in [float(each) for each in stored if each]
    with Agent(link, tmp_path, SETTINGS) as agent:
        assert agent._localizer.calibration()["odometry.turn_bias"][0] == learned != 0
    with Agent(link, tmp_path, VehicleSettings(odometry={"scale": 1.01})) as agent:
        assert agent._localizer.calibration()["odometry.turn_bias"][0] == 0


def short_log(data, folder, seconds):
    """The start of the intel log, as a file."""
    path = folder / "short.log"
    with bz2.open(data / "carmen" / "intel" / "intel.clf.bz2") as lines:
        path.write_bytes(b"".join(itertools.islice(lines, 15 * seconds)))
    return path


def test_a_real_log_becomes_a_track_through_mosquitto(mosquitto_site, cli, data, tmp_path):
    site, intel, link = mosquitto_site, data / "carmen" / "intel", tmp_path / "real.link"
    log = short_log(data, tmp_path, 200)
    for command in (
        ["map", "push", intel / "map.yaml", "--name", "intel"],
        ["vehicle", "add", "real", "--map", "intel", "--out", link],
    ):
        assert cli(*command, env=site.env).returncode == 0
    start = (intel / "start.txt").read_text().strip()
    counted_deltas = site.metric("fleetloc_deltas_stored_total")
    counted, began = site.metric("fleetloc_poses_stored_total"), time.time()

    run = cli("agent", "--link", link, "--state", tmp_path, "--log", log, "--speed", 0, f"--start={start}")

    assert run.returncode == 0, run.stderr
    poses = site.poses("real")
    assert f"confirmed {len(poses)} poses" in run.stdout
    assert site.metric("fleetloc_poses_stored_total") - counted == len(poses)
    deltas = site.metric("fleetloc_deltas_stored_total") - counted_deltas
    assert deltas > 0
    assert f"and {deltas:.0f} map deltas" in run.stdout
    t, x, y = (np.array([pose[key] for pose in poses]) for key in "txy")
    assert began < t[0] < time.time()
    assert np.diff(t).min() > 0.09999
    times = [each.time for each in open_recording(log, SETTINGS)]
    assert t[-1] - t[0] == pytest.approx(times[-1] - times[0], abs=0.1)
    t += times[0] - t[0]
    reference = np.loadtxt(intel / "scored.tum")
    at, true_x, true_y = reference[reference[:, 0] < t[-1], :3].T
    errors_m = np.hypot(np.interp(at, t, x) - true_x, np.interp(at, t, y) - true_y)
    assert len(errors_m) > 10
    assert np.median(errors_m) < 0.05


def test_several_vehicles_in_one_process_are_each_stored_once(site, tmp_path):
    def drive(seed):
        run, link = simulation(seed), site.add_vehicle(f"fleet-{seed}", "hall")
        with Agent(link, tmp_path / link.vehicle, SETTINGS, start=run.start) as agent:
            play(agent, run.measurements(6), speed=0)
            assert agent.wait_until_confirmed(PATIENCE_S)
        return run, agent

    with ThreadPoolExecutor() as pool:
        for run, agent in pool.map(drive, range(3)):
            poses = site.poses(agent.link.vehicle)
            assert len(poses) == agent.counters["poses"] >= 55
            truth = [run.truth(pose["t"] - agent.reporter.shift_s) for pose in poses]
            errors_m = [
                Pose(pose["x"], pose["y"]).distance(at) for pose, at in zip(poses, truth, strict=True)
            ]
            assert max(errors_m) < 0.05
            vehicle = site.vehicle(agent.link.vehicle)
            assert (vehicle["state"], vehicle["map"], vehicle["map_version"]) == ("localized", "hall", 1)
    eventually(lambda: not site.vehicle("fleet-0")["online"])


def test_a_restart_with_no_broker_runs_on_the_cache_and_loses_nothing(mosquitto_site, mosquitto, tmp_path):
    link, run = mosquitto_site.add_vehicle("cut-off", "hall"), simulation()
    measurements = run.measurements(12)
    with Agent(link, tmp_path, SETTINGS, start=run.start) as first:
        play(first, itertools.islice(measurements, 100), speed=0)  # It has not moved yet.
    mosquitto.stop(kill=True)
    try:
        with Agent(link, tmp_path, SETTINGS) as second:
            estimates = [each for each in map(second.process, measurements) if each]
    finally:
        mosquitto.start()
    assert estimates[0].state is State.STARTING
    assert estimates[0].pose.distance(run.start) < 0.05  # The saved pose
    assert estimates[-1].state is State.LOCALIZED
    assert estimates[-1].pose.distance(run.truth(estimates[-1].time)) < 0.05

    with Agent(link, tmp_path, SETTINGS) as third:
        assert third.wait_until_confirmed(PATIENCE_S)
    assert len(mosquitto_site.poses("cut-off")) == first.counters["poses"] + second.counters["poses"]


def test_poses_flow_while_the_outbox_is_blocked(site, tmp_path):
    run = simulation()
    with Agent(site.add_vehicle("blocked", "hall"), tmp_path, SETTINGS, start=run.start) as agent:
        assert agent.wait_for_map(PATIENCE_S)
        with closing(sqlite3.connect(tmp_path / "outbox.sqlite")) as blocker:
            blocker.execute("BEGIN IMMEDIATE")
            estimates = [each for each in map(agent.process, run.measurements(4)) if each]
            assert estimates[-1].state is State.LOCALIZED
            assert site.poses("blocked") == []
        assert agent.wait_until_confirmed(PATIENCE_S)
    assert len(site.poses("blocked")) == agent.counters["poses"] >= 38


def test_a_new_map_version_takes_over_without_a_jump(site, hall_map, tmp_path):
    site.push_map("changing", hall_map)
    world, run = HALL.world(), simulation()
    world.add("crate", box(HALL.place(20, 1.2)))
    measurements = run.measurements(5)
    with Agent(site.add_vehicle("swap", "changing"), tmp_path, SETTINGS, start=run.start) as agent:
        assert agent.wait_for_map(PATIENCE_S)
        estimates = [each for each in map(agent.process, itertools.islice(measurements, 400)) if each]
        before, last = len(estimates) - 1, estimates[-1]
        site.push_map("changing", ideal_map(world).with_reflectors([]))
        eventually(lambda: '"version":2' in (tmp_path / "map.json").read_text())
        estimates += [each for each in map(agent.process, measurements) if each]
        assert agent.wait_until_confirmed(PATIENCE_S)
    assert {(each.state, each.epoch) for each in estimates[before:]} == {(State.LOCALIZED, last.epoch)}
    assert max(each.pose.distance(run.truth(each.time)) for each in estimates[before:]) < 0.05
    assert site.vehicle("swap")["map_version"] == 2


@pytest.mark.parametrize("silent", ["laser", "everything"])
def test_silent_sensors_raise_a_laser_outage(site, tmp_path, silent):
    def is_heard(measurement):
        in_outage = 2 < measurement.time - run.start_time < 8
        return not in_outage or (silent == "laser" and not isinstance(measurement, Scan))

    run = simulation()
    with Agent(site.add_vehicle(silent, "hall"), tmp_path, SETTINGS, start=run.start) as agent:
        play(agent, filter(is_heard, run.measurements(9)), speed=0)
        assert agent.wait_until_confirmed(PATIENCE_S)
    assert [alert["kind"] for alert in eventually(lambda: site.alerts(silent))] == ["laser_outage"]


def test_a_paced_playback_never_runs_ahead_of_its_speed(site, tmp_path):
    run = simulation()
    sparse = [each for each in run.measurements(3) if not 0.5 < each.time - run.start_time < 2.9]
    with Agent(site.add_vehicle("paced", "hall"), tmp_path, SETTINGS, start=run.start) as agent:
        play(agent, sparse, speed=3)
        ended = time.time()
        assert agent.wait_until_confirmed(PATIENCE_S)
    assert ended - site.poses("paced")[0]["t"] > 0.95


def test_sigterm_stops_the_agent_and_the_next_run_sends_the_rest(site, cli, data, tmp_path):
    write_link(tmp_path / "link", site.add_vehicle("stopped", "hall"))
    arguments = ["agent", "--link", tmp_path / "link", "--state", tmp_path, "--log"]
    command = [sys.executable, "-m", "fleetloc", *arguments, short_log(data, tmp_path, 600)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as agent:
        try:
            eventually(lambda: site.poses("stopped"), PATIENCE_S)
        finally:
            agent.send_signal(signal.SIGTERM)
        assert "Traceback" not in agent.communicate()[1]
    assert agent.returncode == 130
    assert cli(*arguments, short_log(data, tmp_path, 3), "--speed", 0).returncode == 0
    with closing(sqlite3.connect(tmp_path / "outbox.sqlite")) as outbox:
        assert outbox.execute("SELECT count(*) FROM reports").fetchone() == (0,)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--log", "missing.log"], "missing.log"),
        (["--speed", "nan"], "--speed is nan"),
        (["--speed", "2"], "add --log"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_state(site, cli, tmp_path, arguments, cause):
    write_link(tmp_path / "link", Link(broker=site.broker.url, site="plant", vehicle="unused"))
    run = cli("agent", "--link", tmp_path / "link", "--state", tmp_path / "state", *arguments)
    assert (run.returncode, len(run.stderr.splitlines())) == (2, 1)
    assert cause in run.stderr
    assert not (tmp_path / "state").exists()
