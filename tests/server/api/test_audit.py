import io
import pickle
import re
import zipfile

import pytest

from fleet.maps.flmap import encode_map
from server.api import app
from server.store import commands, tokens
from tests.support.scripted_vehicle import pose_batch

OPEN_TO_ALL = {"/healthz", "/readyz", "/metrics"}


def new_token(site, name, role):
    with site.engine.begin() as connection:
        return {"Authorization": f"Bearer {tokens.add(connection, name, role)}"}


def test_all_that_the_app_describes_needs_a_token_and_writes_need_an_admin(site):
    viewer, described = new_token(site, "onlooker", "viewer"), site.http.get("/api/v1/openapi.json").json()
    routes = [(verb, path) for path, verbs in described["paths"].items() for verb in verbs]
    assert len(routes) >= sum(len(router.routes) for router in app.ROUTERS)
    for verb, path in [*routes, ("get", "/api/v1/openapi.json")]:
        url = re.sub(r"{\w+}", "1", path)
        if path not in OPEN_TO_ALL:
            assert site.http.request(verb, url, headers={"Authorization": ""}).status_code == 401, path
        if verb != "get" or path == "/api/v1/audit":
            assert site.http.request(verb, url, headers=viewer).status_code == 403, path


def test_every_change_is_recorded_under_its_author_and_a_refused_one_is_not(site, wall):
    ada = new_token(site, "ada", "admin")

    def send(verb, route, **arguments):
        return site.http.request(verb, f"/api/v1{route}", headers=ada, **arguments)

    for length_m in (2, 3):
        send("POST", "/maps/audited/versions", content=encode_map(wall(length_m)))
    send("POST", "/maps/audited/rollback", json={"reason": "it's wrong"})
    send("POST", "/maps/audited/zones", json={"name": "dock", "polygon": [[0, 0], [1, 0], [1, 1]]})
    send("DELETE", "/maps/audited/zones/dock")
    send("POST", "/vehicles", json={"id": "audited-1", "map": "hall"})
    send("POST", "/vehicles/audited-1/map", json={"map": "audited"})
    with site.engine.begin() as connection:
        commands.add(connection, "audited-1", commands.Action.SET_POSE, "ada", (1.0, 2.0, 0.5))
    send("POST", "/vehicles/audited-1/revoke")
    send("POST", "/tokens", json={"name": "bob"})
    assert send("POST", "/tokens", json={"name": "bob"}).status_code == 409
    assert send("POST", "/vehicles/nobody/revoke").status_code == 404
    send("DELETE", "/tokens/bob")

    log = site.items("/audit", author="ada", limit=4)[::-1]
    assert [each["action"] for each in log] == [
        *("map.version_added", "map.version_added", "map.rolled_back"),
        *("map.zone_locked", "map.zone_unlocked", "vehicle.added", "vehicle.moved", "command.set_pose"),
        *("vehicle.revoked", "token.added", "token.revoked"),
    ]
    assert log[1]["detail"] == {"version": 2, "state": "active", "reason": "pushed"}
    assert log[2]["detail"] == {"version": 2, "reason": "it's wrong"}
    assert log[7]["detail"]["pose"] == [1, 2, 0.5]


def test_revoking_keeps_a_vehicles_track_and_voids_only_its_word_on_the_map(site, new_vehicle, cli):
    stolen, honest = new_vehicle("voided"), new_vehicle("voided")
    stolen.deliver(pose_batch(100))
    site.sql(
        "INSERT INTO deltas (vehicle, stream, seq, t, map, map_version, data) "
        "SELECT key, 's', 0, 0, map, 1, '' FROM vehicles WHERE map = 'voided' RETURNING 1"
    )
    assert cli("vehicle", "revoke", stolen.id, env=site.env).returncode == 0
    stages = site.sql("SELECT id, stage FROM deltas d JOIN vehicles ON key = vehicle WHERE d.map = 'voided'")
    assert dict(stages) == {stolen.id: "void", honest.id: "new"}
    assert len(site.poses(stolen.id)) == 1


def archive(manifest):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.writestr("manifest.json", manifest)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("body", "named"),
    [
        (lambda: archive(b" " * 33_000_000), "unpacks to more than"),
        (lambda: pickle.dumps({"tiles": []}), "not a whole .flmap"),
        (lambda: archive(pickle.dumps({"tiles": []})), "not a whole .flmap"),
    ],
)
def test_an_upload_that_swells_or_is_a_pickle_is_refused(site, body, named):
    answer = site.http.post("/api/v1/maps/refused/versions", content=body())
    assert answer.status_code == 400
    assert named in answer.json()["detail"]
