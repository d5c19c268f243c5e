import csv
import io
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from fleet.wire.commands import Command, Confirmation
from server.api import export, models
from server.records import AlertState
from server.store import alerts
from tests.support.scripted_vehicle import health, pose_batch
from tests.support.site import eventually, open_site


def store_closed_alert(site, subject, reason="dark"):
    alert = AlertState("lost", subject, "critical", reason, 1, 1, map="hall", x=-3, y=4)
    with site.engine.begin() as connection:
        alerts.save(connection, alert)
        alerts.save(connection, alert._replace(closed_at=2))


def test_a_token_works_in_its_role_until_it_is_revoked(cli, site):
    viewer = {"Authorization": f"Bearer {cli('token', 'add', 'desk', env=site.env).stdout.strip()}"}
    assert site.http.get("/api/v1/me", headers=viewer).json() == {
        "name": "desk",
        "role": "viewer",
        "demo": False,
    }
    assert site.http.get("/api/v1/tokens", headers=viewer).status_code == 403
    assert site.http.post("/api/v1/tokens", json={"name": "desk"}).status_code == 409
    assert site.http.delete("/api/v1/tokens/admin").status_code == 409
    assert site.http.delete("/api/v1/tokens/desk").status_code == 200
    assert site.http.get("/api/v1/me", headers=viewer).status_code == 401


def test_an_alert_is_acknowledged_once_and_exported_as_inert_text(site):
    store_closed_alert(site, "sheet", '=1+1,"x"')
    (alert,) = site.items("/alerts", subject="sheet", kind="lost", open="")
    first, again = (site.http.post(f"/api/v1/alerts/{alert['id']}/acknowledge").json() for _ in range(2))
    assert first == again
    assert first["acknowledged_by"] == "admin"
    (row,) = csv.DictReader(site.http.get("/api/v1/alerts?subject=sheet&format=csv").iter_lines())
    assert (row["reason"], row["x"]) == ('\'=1+1,"x"', "-3.0")


def test_no_name_or_text_is_exported_as_a_formula(site):
    texts = ["=1+1", "+x", "-x", "@x", "\tx", "\t=1+1", "\rx", " =1+1", "\n=1+1"]
    for text in texts:
        alert = AlertState("stalled", text, "critical", text, 1, 1, map=text)
        with site.engine.begin() as connection:
            alerts.save(connection, alert)
            alerts.save(connection, alert._replace(closed_at=2))
    exported = site.http.get("/api/v1/alerts?format=csv").text
    rows = [each for each in csv.DictReader(io.StringIO(exported, newline="")) if each["kind"] == "stalled"]
    cells = {(each["subject"], each["reason"], each["map"]) for each in rows}
    assert cells == {("'" + text,) * 3 for text in texts}


def test_thinning_and_export_do_not_depend_on_pages(site, vehicle, monkeypatch):
    monkeypatch.setattr(export, "PAGE_ROWS", 3)
    vehicle.deliver(pose_batch(*range(100, 110)))
    assert [each["t"] for each in site.poses(vehicle.id, step_s=3, limit=1)] == [100, 103, 106, 109]
    route = f"/api/v1/vehicles/{vehicle.id}/poses?format="
    assert [float(line.split()[0]) for line in site.http.get(route + "tum").iter_lines()] == [
        *range(100, 110)
    ]
    assert len(list(csv.DictReader(site.http.get(route + "csv").iter_lines()))) == 10


def test_a_vehicle_is_shown_as_openapi_describes_it(cli, site, vehicle):
    vehicle.deliver(health(99, 99), health(100, 100).model_copy(update={"reason": "fine"}), pose_batch(101))
    shown = models.VehicleDetail(**site.http.get(f"/api/v1/vehicles/{vehicle.id}").json())
    assert (shown.match, shown.reason, shown.health.t, shown.model_extra) == (0.75, "fine", 100, {})
    assert [each["t"] for each in site.items(f"/vehicles/{vehicle.id}/health", limit=1)] == [99, 100]
    assert "VehicleDetail" in site.http.get("/api/v1/openapi.json").json()["components"]["schemas"]
    assert vehicle.id in cli("status", env=site.env).stdout


def test_a_command_is_repeated_until_its_own_vehicle_confirms_and_a_newer_one_ends_it(site, new_vehicle):
    vehicle, other = new_vehicle(), new_vehicle()
    route = f"/vehicles/{vehicle.id}"
    assert site.http.post(f"/api/v1{route}/relocalize").status_code == 409

    def accepted(action, **body):
        vehicle.deliver(pose_batch(1))
        return site.http.post(f"/api/v1{route}/{action}", json=body).json().get("id")

    older = eventually(lambda: accepted("pose", x=1, y=2, yaw=7))
    first, repeat = vehicle.hear(Command), vehicle.hear(Command)
    assert first.id == repeat.id == older
    assert first.pose == pytest.approx((1, 2, 0.717), abs=0.001)
    assert repeat.ttl_s < first.ttl_s
    newer = eventually(lambda: accepted("relocalize"))
    other.say(Confirmation(id=older, result="done"))
    other.deliver(pose_batch(1))
    vehicle.say(Confirmation(id=newer, result="done"))
    eventually(lambda: [each["state"] for each in site.items(f"{route}/commands")] == ["done", "unconfirmed"])


def test_the_webhook_gets_opening_then_closing_despite_refusals_and_a_restart(tmp_path):
    refused, taken, willing = [], [], threading.Event()

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            takes = willing.is_set()
            (taken if takes else refused).append(
                json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            )
            self.send_response(204 if takes else 500)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        webhook = {"url": f"http://127.0.0.1:{receiver.server_port}/hook", "retry_s": 0.1}
        try:
            with open_site(tmp_path, webhook=webhook) as site:
                store_closed_alert(site, "agv")
                eventually(lambda: len(refused) >= 2)
            willing.set()
            with open_site(tmp_path, webhook=webhook):
                eventually(lambda: len(taken) >= 2)
        finally:
            receiver.shutdown()
    assert [each["event"] for each in taken] == ["opened", "closed"]
    assert {each["id"] for each in refused} == {taken[0]["id"]}
