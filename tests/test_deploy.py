"""What can be checked of deploy/ without a container engine. tests/server/access runs Mosquitto."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from server.access.authority import certify_server
from server.settings import ServerSettings, load_settings

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
IMAGE = f"fleetloc:{PROJECT['project']['version']}"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
UID = re.search(r"^USER (\d+)", DOCKERFILE, re.M)[1]
BROKER_FILES = re.findall(r" (/\S+)$", (DEPLOY / "mosquitto/mosquitto.conf").read_text(), re.M)


def assert_are_settings(environment):
    assert {name.removeprefix("FLEETLOC_").lower() for name in environment} <= set(
        ServerSettings.model_fields
    )
    flags = {"tls": "/etc/fleetloc/tls", "broker": "mqtts://user:password@broker"}
    assert str(load_settings(None, flags, environment).mosquitto_passwords) in BROKER_FILES


def test_the_image_copies_every_package_and_runs_unprivileged():
    copied = {name for line in re.findall(r"^COPY ([^-].*) \S+$", DOCKERFILE, re.M) for name in line.split()}
    assert copied >= {
        *PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
        "README.md",
        "LICENSE",
    }
    assert all((ROOT / name).exists() for name in copied)
    assert UID != "0"


def test_compose_mounts_what_exists_and_publishes_only_what_is_encrypted():
    compose = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())
    services = compose["services"]
    for service in services.values():
        assert set(service.get("depends_on", ())) <= set(services)
        for source, *_ in (volume.split(":") for volume in service["volumes"]):
            assert source in compose["volumes"] or (DEPLOY / "compose" / source).exists()
    published = {port for service in services.values() for port in service.get("ports", ())}
    assert {port for port in published if not port.startswith("127.0.0.1:")} == {"8080:8080", "8883:8883"}
    mounted = {volume.split(":")[1] for volume in services["mosquitto"]["volumes"]}
    assert {str(Path(each).parent) for each in BROKER_FILES} == mounted
    assert (services["server"]["image"], services["mosquitto"]["user"]) == (IMAGE, UID)
    assert_are_settings(services["server"]["environment"])


def test_prometheus_accepts_the_file_for_compose(tmp_path, system_program):
    certify_server(tmp_path, ["server"])
    config = (DEPLOY / "compose/prometheus.yml").read_text().replace("/etc/fleetloc/tls", str(tmp_path))
    (tmp_path / "prometheus.yml").write_text(config)
    (tmp_path / "rules.yml").symlink_to(DEPLOY / "prometheus/rules.yml")
    subprocess.run([system_program("promtool"), "check", "config", tmp_path / "prometheus.yml"], check=True)


def test_the_kubernetes_objects_refer_to_each_other():
    kustomization = yaml.safe_load((DEPLOY / "kustomization.yaml").read_text())
    assert all((DEPLOY / name).is_file() for name in kustomization["configMapGenerator"][0]["files"])
    texts = [(DEPLOY / name).read_text() for name in kustomization["resources"]]
    specs = {each["kind"]: each["spec"] for text in texts for each in yaml.safe_load_all(text)}
    site, service = specs["StatefulSet"], specs["Service"]
    pod, labels = site["template"]["spec"], site["template"]["metadata"]["labels"]
    assert labels == service["selector"] == site["selector"]["matchLabels"]
    server, broker = pod["containers"]
    ports = {each["name"]: each["containerPort"] for each in server["ports"] + broker["ports"]}
    assert ports == {each["targetPort"]: each["port"] for each in service["ports"]}
    volumes = pod["volumes"] + [each["metadata"] for each in site["volumeClaimTemplates"]]
    mounts = server["volumeMounts"] + broker["volumeMounts"]
    assert {each["name"] for each in mounts} == {each["name"] for each in volumes}
    mounted = {each["mountPath"] for each in broker["volumeMounts"]}
    assert {str(Path(each).parent) for each in BROKER_FILES} == mounted
    assert (server["image"], str(pod["securityContext"]["runAsUser"])) == (IMAGE, UID)
    assert_are_settings({each["name"]: each["value"] for each in server["env"]})


def test_systemd_accepts_the_units(tmp_path, system_program):
    for unit in (DEPLOY / "systemd").iterdir():
        (tmp_path / unit.name).write_text(
            unit.read_text().replace("/opt/fleetloc/bin/fleetloc", sys.executable)
        )
    command = [system_program("systemd-analyze"), "verify", *tmp_path.iterdir()]
    verdict = subprocess.run(command, capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stderr
    assert "fleetloc-" not in verdict.stderr  # An unknown key is only a warning.


@pytest.mark.parametrize("unit", ["server", "agent"])
def test_the_units_give_flags_that_exist(unit, cli):
    line = re.search(r"^ExecStart=\S+ (.*)", (DEPLOY / f"systemd/fleetloc-{unit}.service").read_text(), re.M)
    assert cli(*shlex.split(line[1]), "--help").returncode == 0
