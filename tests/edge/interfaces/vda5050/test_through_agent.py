"""`fleetloc agent` between a driver, an encrypted site and a master control."""

import json
import math

import jsonschema
import pytest

from edge.measurements import Scan
from fleet.maps.site_map import SiteMap
from fleetloc.sim import Simulation
from tests.support.hall import HALL, prepared
from tests.support.live_agent import Driver, line_of, running_agent, scan_line
from tests.support.master_control import MasterControl
from tests.support.mosquitto import Mosquitto
from tests.support.site import eventually, open_site

WORDS = {
    "2.1.0": ("initPosition", "agvPosition", "positionInitialized"),
    "3.0.0": ("initializePosition", "mobileRobotPosition", "localized"),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """With two versions of the hall, of which the second is active."""
    with open_site(tmp_path_factory.mktemp("site"), encrypted=True) as site:
        site.push_map("hall", prepared().site_map)
        site.push_map("hall", SiteMap.from_tiles(list(prepared().site_map.tiles.values())[1:], []))
        site.viewer = site.http.post("/api/v1/tokens", json={"name": "agv", "role": "viewer"}).json()["token"]
        yield site


def validator(path, *, whole):
    """The schemas admit unknown fields, so this closes every object in them."""

    def closed(node):
        return node | {"additionalProperties": False} if node.get("type") == "object" else node

    schema = json.loads(path.read_text(), object_hook=closed)
    return jsonschema.Draft202012Validator(schema if whole else schema | {"required": []})


def check_all_heard(master, schemas):
    for name, schema in (("instantActions",) * 2, ("visualization",) * 2, ("fleetloc", "state")):
        check = validator(schemas / f"{schema}.schema", whole=name == schema)
        for message in map(json.loads, master.heard[name][::5]):
            check.validate({key: value for key, value in message.items() if key != "fleetloc"})


def first_telling(master, position, x):
    """Later messages call the same pose stale, and on a busy computer the newest may be one of them."""

    def first():
        told = map(json.loads, master.heard["fleetloc"][:])
        return next((each for each in told if each.get(position, {}).get("x") == x), None)

    return eventually(first)


def change_to_version_1(master, site):
    route = "/api/v1/maps/hall/versions/1/file"
    named = {"mapId": "hall", "mapVersion": "1"}
    source = {
        "mapDownloadLink": site.url + route,
        "mapHash": site.http.get(route).headers["X-Checksum-SHA256"],
    }
    assert master.maps() == {("hall", "2"): "ENABLED"}
    assert "version 1 of map hall, not" in master.act("downloadMap", mapId="hall", mapVersion="7", **source)
    assert master.act("downloadMap", **named, **source) == "FINISHED"
    assert master.act("enableMap", **named) == "FINISHED"
    assert master.maps() == {("hall", "1"): "ENABLED", ("hall", "2"): "DISABLED"}
    assert master.act("deleteMap", mapId="hall", mapVersion="2") == "FINISHED"
    assert master.maps() == {("hall", "1"): "ENABLED"}


@pytest.mark.parametrize("version", WORDS)
def test_master_control_chooses_the_map_and_the_pose_and_hears_the_standards_words(
    site, data, tmp_path, version
):
    (action, position, trusted), vehicle = WORDS[version], f"agv{version[0]}"
    simulation = Simulation(HALL.world(), HALL.lap(), seed=0)
    scans = [each for each in simulation.measurements(3.0) if isinstance(each, Scan)]
    start, (x, y) = simulation.start, scans[0].geometry.origin
    link = site.add_vehicle(vehicle, "hall")
    assert link.broker.startswith("mqtts://")
    assert link.certificate
    with Mosquitto(tmp_path / "broker") as broker, MasterControl(broker, version) as master:
        section = {"visualization": True, "map_server": site.url, "map_token": site.viewer, "ca": link.ca}
        settings = {"lasers": [{"mount": {"x": x, "y": y}}], "vda5050": master.section | section}
        with running_agent(tmp_path, link, settings), Driver(tmp_path / "s/agent.sock") as driver:
            assert position not in master.next()
            change_to_version_1(master, site)
            assert master.act(action, x=start.x + 0.1, y=start.y, theta=start.yaw, mapId="hall") == "FINISHED"
            for scan in scans:
                odometry = start.between(simulation.truth(scan.time))
                driver.ask(line_of(type="odometry", t=scan.time, **odometry._asdict()))
                if scan is scans[0]:
                    told = eventually(lambda: master.next().get(position))  # The driver is answered first.
                    assert not told[trusted]  # No scan has confirmed it yet.
                pose = driver.ask(scan_line(scan))
            own = first_telling(master, position, pose["x"])
            assert (own[position][trusted], own[position]["mapId"]) == (True, "hall")
            assert math.dist((own[position]["x"], own[position]["y"]), simulation.truth(scan.time)[:2]) < 0.05
            assert 0 < own[position]["deviationRange"] < 0.2 < own[position]["localizationScore"]
            assert own["velocity"] == dict(zip(("vx", "vy", "omega"), pose["twist"], strict=True))

            if version == "3.0.0":
                assert not master.heard["visualization"]
                master.publish("state", '{"headerId": 41}')
                assert master.next("visualization")["referenceStateHeaderId"] == 41
            assert master.next("visualization")[position]["x"] == pose["x"]
            assert eventually(lambda: site.poses(vehicle) and site.vehicle(vehicle)["map_version"] == 1)
            assert eventually(lambda: not master.next()[position][trusted])  # The sensors are silent.
    assert master.heard["state"] == [b'{"headerId": 41}'] * (version == "3.0.0")
    assert not master.heard["connection"]
    check_all_heard(master, data / "vda5050" / version)
