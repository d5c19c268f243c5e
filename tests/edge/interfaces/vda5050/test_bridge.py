"""The bridge on a real broker, with the test as master control, map server and pose thread."""

import hashlib
import math
import threading
from contextlib import ExitStack, contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from edge.agent.agent import Agent
from edge.agent.map_choice import ReadyMap
from edge.estimate import Estimate
from edge.interfaces.live.loop import LiveInbox
from edge.interfaces.vda5050 import bridge, download
from edge.interfaces.vda5050.messages import motion
from fleet.errors import InputError
from fleet.maps.flmap import encode_map
from fleet.settings import validate
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleet.wire.link import Link
from fleet.wire.maps import MapOffer
from fleetloc.sim import Simulation
from tests.support.hall import HALL, prepared
from tests.support.master_control import MasterControl
from tests.support.mosquitto import Mosquitto

SOME = Estimate(
    1.0, 2.0, 3.0, 4.0, (0.01, 0, 0, 0.0004, 0, 0.001), (1.0, 0.0, 0.1), State.LOCALIZED, 1, 0, "", 0.7
)


@cache
def map_file():
    return encode_map(prepared().site_map)


def vehicle_settings(**given):
    section = {"version": 2.1, "broker": "mqtt://127.0.0.1", "manufacturer": "acme", "serial_number": "a1"}
    return validate(VehicleSettings, {"vda5050": section | given}, "vehicle.yaml")


class MapServer(BaseHTTPRequestHandler):
    def do_GET(self):
        allowed = self.headers["Authorization"] == "Bearer made-up"
        self.send_response({"/moved": 302, "/gone": 404}.get(self.path, 200) if allowed else 401)
        self.send_header("Location", "/map")
        self.end_headers()
        self.wfile.write(map_file() if self.path.endswith(("/map", "/file")) else b"no map")

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def map_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), MapServer) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as running:
        yield running


class Bench(MasterControl):
    def start(self, stack, folder, map_server):
        self.map_server, self.inbox = map_server, LiveInbox()
        settings = vehicle_settings(map_server=map_server, map_token="made-up", **self.section)
        link = Link(broker=self.section["broker"], site="site", vehicle="agv")
        self.agent = stack.enter_context(Agent(link, folder, settings))
        self.on_estimate = stack.enter_context(bridge.attach(self.agent, self.inbox, settings))
        self.next()

    def meanwhile(self):
        while not self.inbox.empty():
            self.inbox.get()(self.agent)

    def offer(self, version, manifest=None):
        """As the fleetloc server would."""
        named = MapOffer(
            name="hall", version=version, manifest=manifest or prepared().site_map.manifest().hash
        )
        self.agent._sender.ready_maps.append(ReadyMap(named, prepared()))
        self.agent.take_map()

    def install(self, name, version, route="/map"):
        named = {"mapId": name, "mapVersion": version}
        sha256 = hashlib.sha256(map_file()).hexdigest()
        link = self.map_server + route
        assert self.act("downloadMap", **named, mapDownloadLink=link, mapHash=sha256) == "FINISHED"
        assert self.maps()[name, version] == "DISABLED"
        assert self.act("enableMap", **named) == "FINISHED"


@pytest.fixture
def running(broker, tmp_path, map_server):
    @contextmanager
    def start(retained=None):
        with Bench(broker, "2.1.0") as master, ExitStack() as stack:
            if retained:
                master.send(retained, {}, retain=True)
            master.start(stack, tmp_path, map_server)
            yield master

    return start


@pytest.mark.parametrize(("route", "sent"), [("/api/v1/maps/hall/versions/1/file", True), ("/map", False)])
def test_only_a_map_from_the_server_gets_deltas(running, route, sent):
    with running() as master:
        master.install("hall", "1", route)
    simulation = Simulation(HALL.world(), HALL.lap(), seed=0)
    with running() as master:
        master.agent.set_pose(simulation.start)
        for measurement in simulation.measurements(6.0):
            master.agent.process(measurement)
        master.agent.flush()
        assert (master.agent.counters["deltas"] > 0) is sent


def test_a_late_scan_changes_the_position_only_if_its_state_differs(running, monkeypatch):
    monkeypatch.setattr(bridge, "STALE_S", math.inf)
    with running() as master:
        master.offer(1)
        master.on_estimate(SOME)
        master.on_estimate(SOME._replace(time=0.9, x=1.9))
        assert master.next()["agvPosition"]["x"] == SOME.x
        master.on_estimate(SOME._replace(time=0.95, state=State.LOST))
        assert not master.next()["agvPosition"]["positionInitialized"]


def test_maps_are_switched_deleted_and_kept_across_a_restart(running):
    with running() as master:
        master.install("hall", "1")
        master.install("hall", "2")
        master.install("cellar", "1")
        assert (master.agent.map.name, master.agent.map.version) == ("hall", 2)
        assert master.maps()["hall", "1"] == "DISABLED"
        assert "in use" in master.act("deleteMap", mapId="hall", mapVersion="2")
        assert master.act("deleteMap", mapId="hall", mapVersion="1") == "FINISHED"
        assert master.act("initPosition", x=1, y=2, theta=0, mapId="cellar") == "FINISHED"
        master.on_estimate(SOME)
        assert master.next()["agvPosition"]["mapId"] == "cellar"
        assert "visualization" not in master.heard
    with running() as master:
        assert master.agent.map.name == "cellar"
        assert master.maps() == {("hall", "2"): "ENABLED", ("cellar", "1"): "ENABLED"}


def test_the_server_chooses_the_map_until_master_control_does(running):
    with running() as master:
        master.offer(1)
        assert master.maps() == {("hall", "1"): "ENABLED"}
        master.install("hall", "2")
        master.offer(3)
        assert master.maps() == {("hall", "1"): "DISABLED", ("hall", "2"): "ENABLED"}
        assert master.act("enableMap", mapId="hall", mapVersion="1") == "FINISHED"
        assert master.agent.map.version == 1
        master.offer(4, manifest="0" * 64)
        source = {"mapId": "hall", "mapVersion": "4", "mapDownloadLink": f"{master.map_server}/map"}
        assert "not the server's" in master.act("downloadMap", **source)


def test_bad_actions_fail_with_their_cause_and_change_nothing(running, map_server, broker, monkeypatch):
    good = {"mapId": "hall", "mapVersion": "1", "mapDownloadLink": f"{map_server}/map"}
    with running(retained="deleteMap") as master:
        master.publish("instantActions", b"\xff{")
        master.send("startPause", {})
        assert master.next()["actionStates"] == []
        for cause, change in {
            "SHA-256": {"mapHash": "0" * 64},
            "http://": {"mapDownloadLink": "hall.flmap"},
            "elsewhere": {"mapDownloadLink": f"http://127.0.0.1:{broker.port}/map"},
            "302": {"mapDownloadLink": f"{map_server}/moved"},
            "404": {"mapDownloadLink": f"{map_server}/gone"},
            ".flmap": {"mapDownloadLink": f"{map_server}/other"},
            "mapId": {"mapId": "../hall"},
            "mapVersion": {"mapVersion": "new"},
        }.items():
            assert cause in master.act("downloadMap", **good | change)
        with monkeypatch.context() as patch:
            patch.setattr(download, "MAX_FILE_BYTES", 100)
            assert "more than 100 bytes" in master.act("downloadMap", **good)
        assert "download it first" in master.act("enableMap", **good)
        assert "theta" in master.act("initPosition", x=0, y=0, theta="nan", mapId="hall")
        assert "enabled" in master.act("initPosition", x=0, y=0, theta=0, mapId="cellar")
        assert master.maps() == {}
        assert master.act("downloadMap", **good) == "FINISHED"
        assert "already" in master.act("downloadMap", **good)


@pytest.mark.parametrize("state", State)
@pytest.mark.parametrize("sigma_m", [0.05, 0.2])
def test_only_a_confirmed_or_closely_reckoned_pose_is_initialized(state, sigma_m):
    estimate = SOME._replace(state=state, covariance=(1e-4, 0, 0, sigma_m**2, 0, 1e-3))
    position = motion(vehicle_settings().vda5050, estimate, "hall", is_fresh=True)["agvPosition"]
    trusted = state is State.LOCALIZED or (state is State.ODOMETRY_ONLY and sigma_m < 0.1)
    assert position["positionInitialized"] is trusted
    assert position["localizationScore"] == pytest.approx(0.5 / (0.5 + 2.448 * sigma_m) * trusted)
    assert position.get("deviationRange") == (SOME.bound if trusted else None)
    assert position["theta"] == pytest.approx(4 - 2 * math.pi)


def test_it_is_off_without_its_section_and_a_wildcard_is_no_serial_number():
    with bridge.attach(None, None, VehicleSettings()) as on_estimate:
        assert on_estimate is None
    with pytest.raises(InputError, match="serial_number"):
        vehicle_settings(serial_number="+")
