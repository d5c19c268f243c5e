"""A real agent on a real broker, with the test as master control and map server."""

import hashlib
import json
import math
import queue
import threading
import uuid
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jsonschema
import paho.mqtt.client as mqtt
import pytest

from edge.agent.agent import Agent
from edge.agent.map_choice import ReadyMap
from edge.estimate import Estimate
from edge.settings import VehicleSettings
from edge.vda5050 import bridge, download
from edge.vda5050.messages import motion
from fleet.errors import InputError
from fleet.maps.flmap import encode_map
from fleet.settings import validate
from fleet.states import State
from fleet.wire.link import Link
from fleet.wire.maps import MapOffer
from fleetloc.sim import Simulation
from tests.support.hall import HALL, prepared
from tests.support.mosquitto import Mosquitto
from tests.support.site import eventually

ROOTS = {"2.1.0": "uagv/v2", "3.0.0": "vda5050/v3"}
SOME = Estimate(
    1.0, 2.0, 3.0, 4.0, (0.01, 0, 0, 0.0004, 0, 0.001), (1.0, 0.0, 0.1), State.LOCALIZED, 1, 0, ""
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
        self.wfile.write(map_file() if self.path == "/map" else b"no map")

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


class MasterControl:
    """Also stands in for the pose thread, while it waits."""

    def __init__(self, stack, broker, folder, map_server, version, retained=None, **given):
        serial = uuid.uuid4().hex
        self.root, self.map_server = f"{ROOTS[version]}/acme/{serial}", map_server
        self.heard, self.inbox = defaultdict(list), queue.SimpleQueue()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda _, __, got: self.heard[got.topic.split("/")[-1]].append(got.payload)
        self.client.connect("127.0.0.1", broker.port)
        self.client.subscribe(f"{self.root}/#")
        self.client.loop_start()
        stack.callback(self.client.loop_stop)
        stack.callback(self.client.disconnect)
        if retained:
            self.send(retained, {}, retain=True)
        given |= {"version": version, "broker": broker.url, "serial_number": serial, "rate_hz": 50}
        settings = vehicle_settings(map_server=map_server, map_token="made-up", **given)
        link = Link(broker=broker.url, site="site", vehicle="agv")
        self.agent = stack.enter_context(Agent(link, folder, settings))
        self.on_estimate = stack.enter_context(bridge.attach(self.agent, self.inbox, settings))
        self.next()

    def next(self, name="fleetloc"):
        count = len(self.heard[name])
        eventually(lambda: len(self.heard[name]) > count + 1)
        return json.loads(self.heard[name][-1])

    def send(self, action_type, values, action_id="a", retain=False):
        parameters = [{"key": key, "value": value} for key, value in values.items()]
        action = {"actionId": action_id, "actionType": action_type, "actionParameters": parameters}
        payload = json.dumps({"actions": [action | {"blockingType": "NONE"}]})
        self.client.publish(f"{self.root}/instantActions", payload, 1, retain).wait_for_publish()

    def act(self, action_type, **values):
        """FINISHED, or why it failed."""
        action_id = uuid.uuid4().hex
        self.send(action_type, values, action_id)

        def outcome():
            while not self.inbox.empty():
                self.inbox.get()(self.agent)
            last = json.loads(self.heard["fleetloc"][-1])
            for state in last.get("actionStates") or last.get("instantActionStates", []):
                if state["actionId"] == action_id and state["actionStatus"] in ("FINISHED", "FAILED"):
                    return state.get("resultDescription") or state.get("actionResult", state["actionStatus"])
            return None

        return eventually(outcome)

    def install(self, name, version):
        named = {"mapId": name, "mapVersion": version}
        sha256 = hashlib.sha256(map_file()).hexdigest()
        link = f"{self.map_server}/map"
        assert self.act("downloadMap", **named, mapDownloadLink=link, mapHash=sha256) == "FINISHED"
        assert self.maps()[name, version] == "DISABLED"
        assert self.act("enableMap", **named) == "FINISHED"

    def maps(self):
        return {(each["mapId"], each["mapVersion"]): each["mapStatus"] for each in self.next()["maps"]}


@pytest.fixture
def running(broker, tmp_path, map_server):
    @contextmanager
    def start(version="2.1.0", **given):
        with ExitStack() as stack:
            yield MasterControl(stack, broker, tmp_path, map_server, version, **given)

    return start


def check_against(path, message, *, whole):
    """The schemas admit unknown fields, so this closes every object in them."""

    def closed(node):
        return node | {"additionalProperties": False} if node.get("type") == "object" else node

    schema = json.loads(path.read_text(), object_hook=closed)
    jsonschema.Draft202012Validator(schema if whole else schema | {"required": []}).validate(message)


@pytest.mark.parametrize(
    ("version", "action", "position", "trusted"),
    [
        ("2.1.0", "initPosition", "agvPosition", "positionInitialized"),
        ("3.0.0", "initializePosition", "mobileRobotPosition", "localized"),
    ],
)
def test_a_vehicle_is_given_a_map_and_a_pose_and_answers_in_the_standards_words(
    running, data, monkeypatch, version, action, position, trusted
):
    monkeypatch.setattr(bridge, "STALE_S", math.inf)
    simulation = Simulation(HALL.world(), HALL.lap(), seed=0)
    start = simulation.start
    with running(version, visualization=True) as master:
        assert position not in master.next()
        master.install("hall", "1")
        assert "enabled" in master.act(action, x=0, y=0, theta=0, mapId="cellar")
        assert master.act(action, x=start.x + 0.1, y=start.y, theta=start.yaw, mapId="hall") == "FINISHED"
        for estimate in filter(None, map(master.agent.process, simulation.measurements(2.0))):
            master.on_estimate(estimate)
        true_xy = simulation.trajectory.poses([estimate.time - simulation.start_time])[0, :2]
        own = master.next()
        assert own[position][trusted]
        assert math.dist((own[position]["x"], own[position]["y"]), true_xy) < 0.05
        assert own.pop("fleetloc")["state"] == "localized"
        check_against(data / "vda5050" / version / "state.schema", own, whole=False)

        assert not {"state", "connection"} & master.heard.keys()
        if version == "3.0.0":
            assert not master.heard["visualization"]
            master.client.publish(f"{master.root}/state", '{"headerId": 41}')
            assert master.next("visualization")["referenceStateHeaderId"] == 41
        shown = master.next("visualization")
        assert shown[position] == own[position]
        check_against(data / "vda5050" / version / "visualization.schema", shown, whole=True)

        monkeypatch.setattr(bridge, "STALE_S", 0.0)
        assert not master.next()[position][trusted]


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
    def offer(version):
        named = MapOffer(name="hall", version=version, manifest=prepared().site_map.manifest().hash)
        master.agent._courier.ready_maps.append(ReadyMap(named, prepared()))
        master.agent.take_map()

    with running() as master:
        offer(1)
        assert master.maps() == {("hall", "1"): "ENABLED"}
        master.install("hall", "2")
        offer(3)
        assert master.maps() == {("hall", "1"): "DISABLED", ("hall", "2"): "ENABLED"}
        assert master.act("enableMap", mapId="hall", mapVersion="1") == "FINISHED"
        assert master.agent.map.version == 1


def test_bad_actions_fail_with_their_cause_and_change_nothing(running, map_server, broker, monkeypatch):
    good = {"mapId": "hall", "mapVersion": "1", "mapDownloadLink": f"{map_server}/map"}
    with running(retained="deleteMap") as master:
        master.client.publish(f"{master.root}/instantActions", b"\xff{")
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
    assert (position["localizationScore"] > 0) is trusted
    assert position.get("deviationRange") == (pytest.approx(2.448 * sigma_m) if trusted else None)
    assert position["theta"] == pytest.approx(4 - 2 * math.pi)


def test_it_is_off_without_its_section_and_a_wildcard_is_no_serial_number():
    with bridge.attach(None, None, VehicleSettings()) as on_estimate:
        assert on_estimate is None
    with pytest.raises(InputError, match="serial_number"):
        vehicle_settings(serial_number="+")
