import json
import math
import subprocess
import time
from pathlib import Path

import httpx
import pytest
import yaml

from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleet.wire.reports import SensorHealth
from server.embedded.ports import free_port
from tests.support.scripted_vehicle import health, pose_batch
from tests.support.site import eventually

DEPLOY = Path(__file__).parents[3] / "deploy"


@pytest.fixture
def promtool(system_program):
    program = system_program("promtool")

    def run(*arguments, given=""):
        result = subprocess.run([program, *arguments], input=given, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr

    return run


@pytest.fixture
def query(site, tmp_path, system_program):
    """Asks a Prometheus that runs the shipped configuration, pointed at the site and sped up."""
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "1s"
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [site.url.removeprefix("http://")]}]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port('127.0.0.1', 0)}"

    def ask(expression):
        try:
            answer = httpx.get(
                f"http://{address}/api/v1/query", params={"query": expression}, trust_env=False
            )
        except httpx.TransportError:
            return []
        assert answer.status_code in (200, 503), answer.text
        found = answer.json()["data"]["result"] if answer.is_success else []
        return [each for each in found if math.isfinite(float(each["value"][1]))]

    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    command = [system_program("prometheus"), *flags, "--log.level=error"]
    with subprocess.Popen(command, cwd=tmp_path) as prometheus:
        try:
            yield ask
        finally:
            prometheus.kill()


def test_the_alert_rules_pass_their_unit_tests(promtool):
    promtool("test", "rules", DEPLOY / "prometheus/rules_test.yml")


def test_a_vehicle_cannot_invent_labels(site, vehicle):
    sensors = [SensorHealth(kind=f"made-up-{age}", last=100 - age) for age in (1, 7)]
    vehicle.deliver(health(100, 100).model_copy(update={"sensors": sensors}))
    assert site.metric("fleetloc_vehicle_sensor_age_seconds", vehicle=vehicle.id, sensor="other") == 7
    assert "made-up" not in site.http.get("/metrics").text


def test_a_revoked_vehicle_leaves_the_metrics_and_its_map_version(site, new_vehicle, wall, cli):
    site.push_map("retired", wall(2))
    vehicle = new_vehicle("retired")
    vehicle.deliver(health(100, 100).model_copy(update={"map": "retired", "map_version": 1}))

    def traces():
        (version,) = site.items("/maps/retired/versions")
        return f'vehicle="{vehicle.id}"' in site.http.get("/metrics").text, version["vehicles"]

    assert traces() == (True, [vehicle.id])
    site.http.post(f"/api/v1/vehicles/{vehicle.id}/revoke").raise_for_status()
    assert traces() == (False, [])
    assert [vehicle.id, "revoked"] in [
        each.split()[:2] for each in cli("status", env=site.env).stdout.split("\n")
    ]


def test_every_grafana_query_returns_data_from_prometheus(site, new_vehicle, wall, query, promtool):
    site.push_map("scraped", SiteMap.from_tiles(wall(2).tiles.values(), [Reflector(id="R1", x=1, y=2)]))
    vehicle = new_vehicle("scraped")
    boards = [json.loads(path.read_text()) for path in (DEPLOY / "grafana/dashboards").glob("*.json")]
    targets = [target for board in boards for panel in board["panels"] for target in panel["targets"]]
    assert targets

    def drive_and_ask(expression):
        now = time.time()
        vehicle.deliver(health(now, now), pose_batch(now + 0.001, map="scraped", map_version=1))
        return query(expression.replace("$__rate_interval", "1m"))

    for target in targets:
        eventually(lambda target=target: drive_and_ask(target["expr"]))
    promtool("check", "metrics", given=site.http.get("/metrics").text)
    assert site.items("/maps/scraped/reflectors")[0]["id"] == "R1"
    assert site.http.get("/api/v1/maps/scraped/quality").json()["cell_m"] > 0
