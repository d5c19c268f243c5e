import math
import socket
import stat
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest

from edge.estimate import Estimate
from edge.inputs.recording import open_recording
from edge.interfaces.live.loop import LiveInbox
from edge.interfaces.socket import stamp_order as turns
from edge.interfaces.socket.lines import MAX_LINE_BYTES
from edge.interfaces.socket.server import LocalSocket
from fleet.bounds import rounded_up
from fleet.errors import InputError
from fleet.states import State
from fleet.vehicle import VehicleSettings, read_vehicle_file
from tests.support.live_agent import Driver, Turtlebot, line_of
from tests.support.site import eventually, open_site

ODOMETRY = line_of(type="odometry", t=1, x=2, y=0, yaw=0)


def test_the_turtlebot_sent_live_follows_its_replay_and_so_does_its_recording(data, tmp_path):
    robot, path = Turtlebot(data), tmp_path / "s/agent.sock"
    with ExitStack() as stack:
        site = stack.enter_context(open_site(tmp_path / "site"))
        site.push_map("floor", robot.site_map)
        link = site.add_vehicle("agv1", "floor")
        stack.enter_context(robot.agent(tmp_path, link, "--record", tmp_path / "bag"))
        driver, _ = (stack.enter_context(Driver(path)) for _ in range(2))
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert driver.hello == {"type": "hello", "format": 1}
        poses, newest = [], math.inf
        for measurement, line in zip(robot.measurements, robot.lines, strict=True):
            if measurement.time - newest > 0.1:  # A leap of the stamps is believed only after a real silence.
                time.sleep(measurement.time - newest)
            poses.append(driver.ask(line))
            newest = max(newest, measurement.time) if poses[1:] else measurement.time
        stored = eventually(lambda: site.poses("agv1"))
        driver.socket.sendall(line_of(type="set_pose", x=1, y=2, yaw=0))
        last = [each for each in robot.measurements if each.kind == "odometry"][-1]
        placed = driver.ask(line_of(type="odometry", t=last.stamp + 0.2, **last.pose._asdict()))

    live = [(each["x"], each["y"]) for each in poses]
    assert np.hypot(*(live - robot.replayed()).T).max() < 0.01
    assert poses[-1]["state"] == "localized"
    assert 0 < poses[-1]["bound"] < 0.5
    assert stored[0]["bound"] == rounded_up(poses[0]["bound"])
    assert abs(stored[0]["t"] - time.time()) < 600
    assert math.dist((placed["x"], placed["y"]), (1, 2)) < 0.1
    assert placed["epoch"] > poses[-1]["epoch"]
    recording = open_recording(tmp_path / "bag", read_vehicle_file(tmp_path / "bag/vehicle.yaml"))
    assert np.hypot(*(live - robot.replayed(recording)[:-1]).T).max() < 0.01
    assert not path.exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"\xff{\n", "not JSON"),
        (b"[" * 5000 + b"\n", "not JSON"),
        (b"[1]\n", "type is None"),
        (b"1" * (2 * MAX_LINE_BYTES + 9) + b"\n", "longer than"),
        (line_of(type="sonar"), "'sonar'"),
        (line_of(type="twist", t=1), "vx: field required"),
        (line_of(type="twist", t=1, vx=1, omega=1), "omega: is not a known field"),
        (line_of(type="twist", t=1, vx=math.nan), "impossible"),
        (line_of(type="twist", t=1.7e12, vx=1), "give seconds"),
        (line_of(type="scan", t=1, ranges=[1] * 360, angle_min=0, angle_increment=1), "radians"),
        (line_of(type="wheels", t=1, readings=[1, 2]), "--config"),
        (line_of(type="gnss", t=1, lat=91, lon=0), "degrees"),
        (line_of(type="set_pose", x=math.inf, y=0, yaw=0), "metres on the map"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_line_is_answered_and_the_next_is_used(tmp_path, line, cause):
    inbox = LiveInbox()
    with LocalSocket(tmp_path / "s", VehicleSettings(), inbox), Driver(tmp_path / "s") as driver:
        answer = driver.ask(b"\r\n" + line + ODOMETRY)
        assert (answer["type"], answer["line"]) == ("error", 2)
        assert cause in answer["message"]
        assert inbox.get(timeout=60).pose.x == 2


def test_a_reader_that_stalls_misses_whole_lines_and_holds_nothing_up(tmp_path):
    estimate = Estimate(1, 0, 0, 0, (math.inf,) * 6, (0, 0, 0), State.LOST, 0, 0, "", 1.0)
    server = LocalSocket(tmp_path / "s", VehicleSettings(), LiveInbox())
    with server, Driver(tmp_path / "s") as driver:
        driver.ask(b"?\n")
        driver.socket.shutdown(socket.SHUT_WR)
        for _ in range(5000):
            server.publish(estimate)
        count = 0
        while driver.read()["t"] == 1:
            count += 1
            server.publish(estimate._replace(time=2))
    assert 0 < count < 5000


def test_the_backlogs_of_two_drivers_are_taken_oldest_first(tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "MAX_WAIT_S", 60)
    inbox, path, heard = LiveInbox(), tmp_path / "s", threading.Event()
    stamps = {"twist": [100 + k / 20 for k in range(40)], "range": [100.01 + k for k in range(20)]}
    server = LocalSocket(path, VehicleSettings(), inbox, lambda _: heard.wait(60))
    with server, Driver(path) as fast, Driver(path) as slow:
        fast.socket.sendall(b"".join(line_of(type="twist", t=t, vx=1) for t in stamps["twist"]))
        eventually(inbox.qsize)
        slow.socket.sendall(b"".join(line_of(type="range", t=t, range=1) for t in stamps["range"]))
        eventually(lambda: len(server._order._stamps) == 2)
        heard.set()
        taken = [inbox.get(timeout=60) for _ in range(60)]
    assert [each.time for each in taken] == sorted(stamps["twist"] + stamps["range"])


def test_a_dead_socket_is_replaced_but_a_live_one_or_a_file_is_not(tmp_path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(tmp_path / "s"))
    (tmp_path / "notes").write_text("keep")
    with LocalSocket(tmp_path / "s", VehicleSettings(), LiveInbox()):
        for name in ("s", "notes", "x" * 120, "no/folder"):
            second = LocalSocket(tmp_path / name, VehicleSettings(), LiveInbox())
            with pytest.raises(InputError, match="--socket"), second:
                pass
        with Driver(tmp_path / "s") as driver:
            assert driver.hello["type"] == "hello"
    assert (tmp_path / "notes").read_text() == "keep"
