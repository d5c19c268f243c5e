import re
import signal
import stat
import subprocess
import sys

import httpx
import psutil
import pytest

from fleet.maps.flmap import write_flmap
from fleet.wire.link import read_link
from tests.support.scripted_vehicle import ScriptedVehicle, pose_batch
from tests.support.site import stop_held_up


def assert_one_line(result, status, words):
    assert result.returncode == status, result.stderr
    (line,) = result.stderr.splitlines()
    assert words in line


def test_serve_stops_cleanly_with_a_page_open_and_despite_a_second_signal(tmp_path):
    command = [sys.executable, "-m", "fleetloc", "serve", "--data", tmp_path, "--port=0", "--mqtt-port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            url = re.search(r"http://\S+", server.stdout.readline())[0]
            headers = {"Authorization": f"Bearer {(tmp_path / 'admin.token').read_text().strip()}"}
            events = f"{url}/api/v1/events"
            with httpx.stream("GET", events, headers=headers, timeout=60, trust_env=False) as page:
                assert page.status_code == 200
                children = psutil.Process(server.pid).children(recursive=True)
                with stop_held_up(tmp_path):
                    server.send_signal(signal.SIGTERM)
                    page.read()
                    server.send_signal(signal.SIGINT)
                _, errors = server.communicate(timeout=60)
        finally:
            server.kill()
    assert (server.returncode, errors) == (0, "")
    assert children
    assert [child for child in children if child.is_running()] == []


def test_vehicle_add_writes_a_private_link_that_only_replace_ends(cli, site, tmp_path):
    path = tmp_path / "link.yaml"
    add = ("vehicle", "add", "007", "--map", "hall", "--out")
    assert_one_line(cli(*add, tmp_path, env=site.env), 2, "folder")
    assert cli(*add, path, env=site.env).returncode == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    first = read_link(path)
    assert_one_line(cli(*add, path, env=site.env), 2, "--replace")
    assert_one_line(cli("vehicle", "add", "008", *add[3:], path, env=site.env), 2, "link of 007")
    with ScriptedVehicle(read_link(path)) as vehicle:
        vehicle.deliver(pose_batch(1))
    assert cli(*add, path, "--replace", env=site.env).returncode == 0
    with pytest.raises(ConnectionRefusedError), ScriptedVehicle(first):
        pass
    with ScriptedVehicle(read_link(path)) as vehicle:
        vehicle.deliver(pose_batch(2))
    assert len(site.poses("007")) == 2


def test_map_push_sends_the_map_with_its_survey(cli, site, tmp_path, wall):
    write_flmap(tmp_path / "yard.flmap", wall(5))
    (tmp_path / "survey.csv").write_text("id,x,y\nR7,1,2\n")
    push = ("map", "push", tmp_path / "yard.flmap", "--name", "yard", "--reflectors", tmp_path / "survey.csv")
    assert_one_line(cli(*push, "--token", "wrong", env=site.env), 2, "admin.token")
    assert cli(*push, env=site.env).stdout == "yard version 1 is now active.\n"
    drawing = site.http.get("/api/v1/maps/yard/drawing").json()
    assert (len(drawing["cells"]), drawing["reflectors"][0]["id"]) == (100, "R7")
