import json
import stat
from itertools import islice

import pytest

from server.api.app import ROUTERS
from tests.support.scripted_vehicle import pose_batch

ROUTES = [
    (method, "/api/v1" + route.path.format(name="hall", vehicle_id="a", version=1, zone="z", alert_id=1))
    for router in ROUTERS
    for route in router.routes
    for method in route.methods
]


@pytest.mark.parametrize("header", [b"", b"Bearer", b"Bearer wrong", "Bearer é".encode()])
def test_every_route_refuses_a_missing_or_wrong_token(site, header):
    statuses = {site.http.request(*route, headers={"Authorization": header}).status_code for route in ROUTES}
    assert statuses == {401}


def test_only_an_admin_may_write(site):
    site.sql("INSERT INTO tokens VALUES (sha256('looker'), 'wall', 'viewer') RETURNING name")
    viewer = {"Authorization": "Bearer looker"}
    assert site.http.get("/api/v1/vehicles", headers=viewer).status_code == 200
    assert {
        site.http.request(verb, path, headers=viewer).status_code for verb, path in ROUTES if verb != "GET"
    } == {403}


def test_secrets_are_stored_only_as_hashes(site):
    link = site.add_vehicle("secretive", "hall")
    stored = str(
        site.sql("SELECT *, encode(hash, 'escape') FROM tokens") + site.sql("SELECT * FROM vehicles")
    )
    assert site.token not in stored
    assert link.password not in stored
    assert stat.S_IMODE(site.token_file.stat().st_mode) == 0o600


def test_a_span_of_a_track_includes_its_ends_and_pages_without_gaps(site, vehicle):
    vehicle.deliver(pose_batch(*range(100, 110)))
    span = {"from": 102, "to": 107, "limit": 3}
    assert [pose["t"] for pose in site.poses(vehicle.id, **span)] == list(range(102, 108))
    assert site.items("/vehicles", limit=1)[-1]["id"] == site.items("/vehicles")[-1]["id"]


@pytest.mark.parametrize(
    ("route", "status", "named"),
    [
        ("/vehicles/nobody/poses", 404, "nobody"),
        ("/vehicles/a%00b/poses", 400, "vehicle id"),
        ("/vehicles/a/poses?from=nan", 400, "from"),
        ("/vehicles/a/poses?cursor=x", 400, "cursor"),
        ("/vehicles?cursor=%00", 400, "cursor"),
        ("/vehicles?limit=10001", 400, "10000"),
        ("/alerts?cursor=99999999999999999999", 400, "cursor"),
        ("/maps/it's/drawing", 400, "map name"),
    ],
)
def test_a_bad_request_is_told_what_is_wrong(site, route, status, named):
    answer = site.http.get(f"/api/v1{route}")
    assert answer.status_code == status
    assert named in answer.json()["detail"]


@pytest.mark.parametrize(
    ("body", "status"), [(b"{", 400), (b'{"id":"+","map":"m"}', 400), (bytes(5000), 413)]
)
def test_a_bad_new_vehicle_is_refused(site, body, status):
    assert site.http.post("/api/v1/vehicles", content=body).status_code == status


def test_the_event_stream_follows_a_vehicle(site, vehicle):
    with site.http.stream("GET", "/api/v1/events") as stream:
        lines = stream.iter_lines()
        assert next(lines) == "event: fleet"
        vehicle.deliver(pose_batch(100, x=7))
        fleets = (json.loads(line[6:]) for line in lines if line.startswith("data: "))
        listed = (each for fleet in islice(fleets, 100) for each in fleet["vehicles"])
        assert next(each["pose"] for each in listed if each["id"] == vehicle.id and each["pose"])["x"] == 7


def test_probes_and_the_page_need_no_token_and_forbid_foreign_scripts(site):
    for path in ("/healthz", "/readyz", "/metrics", "/", "/static/index.html"):
        answer = site.http.get(path, headers={"Authorization": ""})
        assert answer.status_code == 200, path
        assert "default-src 'none'; script-src 'self';" in answer.headers["content-security-policy"]
