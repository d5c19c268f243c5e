import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import httpx
import numpy as np
import psutil
import pytest
from scipy.spatial.distance import pdist
from sqlalchemy import text

from fleet.errors import FleetlocError
from fleet.wire.reports import Health
from fleetloc.demo import run
from fleetloc.demo.drive import drive
from fleetloc.demo.narrator import Narrator
from fleetloc.demo.scene import CHANGE_AT_S, MAP_NAME, warehouse_scene
from fleetloc.sim import ideal_map
from tests.support.scripted_vehicle import ScriptedVehicle
from tests.support.site import open_site, stop_held_up


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Shared, so that every run after the first meets a used folder."""
    return tmp_path_factory.mktemp("demo") / "a site"


def await_localized(url, token, count):
    for _ in range(300):
        login = {"Authorization": f"Bearer {token}"}
        answer = httpx.get(f"{url}/api/v1/vehicles", headers=login, timeout=60, trust_env=False)
        if sum(each["online"] and each["state"] == "localized" for each in answer.json()["items"]) == count:
            return
        time.sleep(0.2)
    pytest.fail(f"the vehicles did not localize: {answer.text}")


def test_six_vehicles_appear_at_the_printed_address_and_ctrl_c_leaves_no_child(folder):
    command = [sys.executable, "-m", "fleetloc", "demo", "--port", "0", "--data", folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as demo:
        try:
            url, token = re.fullmatch(r"Dashboard: (\S+)/#token=(\S+)\n", demo.stdout.readline()).groups()
            assert "compiles" in demo.stdout.readline()
            assert "Driving 6 vehicles" in demo.stdout.readline()
            await_localized(url, token, 6)
            children = psutil.Process(demo.pid).children(recursive=True)
            with stop_held_up(folder):
                demo.send_signal(signal.SIGINT)
                time.sleep(0.1)
                demo.send_signal(signal.SIGINT)
            errors = demo.communicate(timeout=60)[1]
        finally:
            demo.kill()
    assert (demo.returncode, errors) == (0, "")
    assert len(children) >= 2
    assert not [child for child in children if child.is_running()]


def test_a_timed_run_stores_every_pose_within_centimetres_of_the_truth(folder, capsys):
    run.run_demo(2, 2.0, 0, folder)
    printed = capsys.readouterr().out
    rows = [line.split() for line in printed.splitlines() if line.startswith("demo-")]
    assert [row[:3] for row in rows] == [["demo-01", "21", "21"], ["demo-02", "21", "21"]]
    assert all(0 < float(row[4]) < 20 for row in rows)
    assert [row[-1] for row in rows] == ["1", "1"]
    assert "stored 42 of 42 poses" in printed


def test_the_narrator_tells_each_event_and_version_once(tmp_path, capsys):
    scene = warehouse_scene(1)
    with open_site(tmp_path) as site:
        site.push_map(MAP_NAME, scene.site_map)
        narrator = Narrator(site.engine, scene)
        site.push_map(MAP_NAME, ideal_map(scene.world, CHANGE_AT_S))
        with ScriptedVehicle(site.add_vehicle("demo-01", MAP_NAME)) as vehicle:
            vehicle.deliver(Health(t=1, started=0, state="localized", map=MAP_NAME, map_version=2))
        for second in (CHANGE_AT_S, CHANGE_AT_S + 2):
            narrator.observe(SimpleNamespace(time=scene.vehicles["demo-01"].start_time + second))
            narrator.speak()
    event, version, followed = capsys.readouterr().out.splitlines()
    assert "a wall appears" in event
    assert re.search(r"Map version 2 .* [1-9]\d+ cells added, [1-9]\d+ removed", version)
    assert followed.endswith("Every vehicle runs version 2.")


def test_a_pose_missing_from_the_database_fails_the_run(folder, monkeypatch):
    def drive_and_lose_one(site, *arguments):
        drive(site, *arguments)
        with site.engine.begin() as connection:
            connection.execute(text("DELETE FROM poses WHERE t = (SELECT max(t) FROM poses)"))

    monkeypatch.setattr(run, "drive", drive_and_lose_one)
    with pytest.raises(FleetlocError, match="demo-01 were lost") as raised:
        run.run_demo(1, 0.5, 0, folder)
    assert raised.value.exit_status == 1


def test_only_a_default_port_gives_way_and_a_real_database_is_left_alone(tmp_path, monkeypatch):
    real = dict.fromkeys(("FLEETLOC_DATABASE", "FLEETLOC_database"), "postgresql:///real")
    monkeypatch.setattr(os, "environ", real | {"FLEETLOC_MOSQUITTO_PASSWORDS": str(tmp_path / "passwords")})
    with ExitStack() as stack:
        with suppress(OSError):  # Taken already, which serves as well.
            stack.enter_context(socket.create_server(("127.0.0.1", 8080)))
        default, chosen = run.site_settings(tmp_path, None), run.site_settings(tmp_path, 8080)
    assert (default.port, chosen.port, default.database) == (0, 8080, None)


@pytest.mark.parametrize("arguments", [("--vehicles", 0), ("--vehicles", 51), ("--duration", "nan")])
def test_a_bad_number_is_refused_in_one_line(cli, arguments):
    result = cli("demo", *arguments)
    assert result.returncode == 2
    assert result.stderr.startswith(f"fleetloc: {arguments[0]} is {arguments[1]}; give")


def test_vehicles_never_drive_into_each_other():
    trajectories = [each.trajectory for each in warehouse_scene(12).vehicles.values()]
    places = np.stack([each.poses(np.arange(0, 150, 0.25))[:, :2] for each in trajectories], axis=1)
    assert min(pdist(moment).min() for moment in places) > 2
