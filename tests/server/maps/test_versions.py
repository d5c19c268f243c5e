import hashlib
import io
import itertools
import time

import numpy as np
import pytest
from PIL import Image

from fleet.maps import picture
from fleet.maps.flmap import decode_map
from fleet.wire.maps import MapOffer
from server.maps.distribution import Distribution
from tests.support.scripted_vehicle import health

_numbers = itertools.count()


@pytest.fixture
def name(site, wall):
    """A map whose wall was pushed 2, 4 and then 3 m long."""
    name = f"map-{next(_numbers)}"
    for length_m in (2, 4, 3):
        site.push_map(name, wall(length_m))
    return name


def offered(vehicle, name, version):
    while True:
        offer = vehicle.hear(MapOffer)
        if (offer.name, offer.version) == (name, version):
            return offer


def test_each_version_says_what_it_changed(site, name):
    listed = site.items(f"/maps/{name}/versions", limit=2)
    assert [(each["changes"]["added"], each["changes"]["removed"]) for each in listed] == [
        (0, 10),
        (20, 0),
        (20, 0),
    ]
    assert site.states(name) == ["superseded", "superseded", "active"]


def test_a_diff_gives_the_cells_and_a_picture_of_them(site, name):
    change = site.http.get(f"/api/v1/maps/{name}/diff").json()
    assert (change["from"], change["to"], change["added"]) == (2, 3, [])
    assert change["removed"][::2] == pytest.approx(np.arange(3.05, 4, 0.1), abs=0.002)
    png = site.http.get(f"/api/v1/maps/{name}/diff.png", params={"from": 1}).content
    areas = {colour: count for count, colour in Image.open(io.BytesIO(png)).getcolors()}
    assert areas[picture.WALL] == 2 * areas[picture.ADDED]
    assert picture.REMOVED not in areas


def test_rollbacks_walk_back_and_reach_vehicles_unasked(site, name, new_vehicle, wall):
    vehicle = new_vehicle(name)
    assert site.decide(name, "rollback", reason="<b>wrong</b> floor").json()["version"] == 2
    assert offered(vehicle, name, 2).manifest == wall(4).manifest().hash
    assert [site.decide(name, "rollback").status_code for _ in range(2)] == [200, 409]
    assert site.states(name) == ["active", "rejected", "rejected"]
    site.decide(name, "versions/3/activate")
    assert offered(vehicle, name, 3).manifest == wall(3).manifest().hash
    steps = site.items(f"/maps/{name}/versions")[0]["decisions"]
    assert [(each["action"], each["author"], each["reason"]) for each in steps] == [
        ("rolled back", "admin", "<b>wrong</b> floor"),
        ("activated", "admin", ""),
    ]
    assert site.decide(name, "rollback").json()["version"] == 1


def test_a_version_that_returns_between_two_announcements_is_offered_again(site, name, vehicle, wall):
    """A vehicle may have asked meanwhile, and been given the version that went."""
    site.http.post(f"/api/v1/vehicles/{vehicle.id}/map", json={"map": name}).raise_for_status()
    distribution = Distribution(site.engine)
    before = dict(distribution.new_offers())[vehicle.id]
    assert vehicle.id not in dict(distribution.new_offers())
    site.push_map(name, wall(5))
    site.decide(name, "rollback").raise_for_status()
    assert dict(distribution.new_offers()).get(vehicle.id) == before


def test_any_version_can_be_pulled_as_it_was_pushed(site, name, wall):
    first, again = (site.http.get(f"/api/v1/maps/{name}/versions/2/file") for _ in range(2))
    assert decode_map(first.content).manifest().hash == wall(4).manifest().hash
    assert hashlib.sha256(again.content).hexdigest() == first.headers["X-Checksum-SHA256"]


def test_a_decision_that_does_not_fit_changes_nothing(site, name):
    routes = ("versions/2/approve", "versions/3/reject", "versions/9/activate", "versions/0/activate")
    assert [site.decide(name, route).status_code for route in routes] == [409, 409, 404, 400]
    assert site.decide(name, "rollback", reason="a\0b").status_code == 400
    assert site.decide("nowhere", "rollback").status_code == 404
    assert site.states(name) == ["superseded", "superseded", "active"]


def test_the_server_knows_who_runs_and_who_refuses_a_version(site, name, new_vehicle):
    content, unhappy, now = new_vehicle(name), new_vehicle(name), time.time()
    content.deliver(health(now, now).model_copy(update={"map": name, "map_version": 3}))
    refusal = {"map": name, "map_version": 2, "refused_map_version": 3}
    unhappy.deliver(health(now, now).model_copy(update=refusal))
    third, second, _ = site.items(f"/maps/{name}/versions")
    assert (third["vehicles"], third["refused_by"]) == ([content.id], [unhappy.id])
    assert second["vehicles"] == [unhappy.id]
    assert site.vehicle(unhappy.id)["refused_map_version"] == 3


def test_a_moved_vehicle_is_offered_its_new_map_unasked(site, name, new_vehicle, wall):
    vehicle, witness = new_vehicle("upstairs"), new_vehicle(name)
    site.push_map(name, wall(5))
    offered(witness, name, 4)
    route = f"/api/v1/vehicles/{vehicle.id}/map"
    assert site.http.post(route, json={"map": "nowhere"}).status_code == 404
    site.http.post(route, json={"map": name}).raise_for_status()
    assert offered(vehicle, name, 4).manifest == wall(5).manifest().hash
    assert site.vehicle(vehicle.id)["assigned_map"] == name
