import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PACKAGES = ["edge", "fleet", "fleetloc", "migrations", "server"]
SERVER_ONLY = [
    "alembic",
    "bcrypt",
    "cryptography",
    "fastapi",
    "prometheus_client",
    "psutil",
    "psycopg",
    "sqlalchemy",
    "uvicorn",
]


def python(*arguments, cwd):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=120)


def fleetloc_without(modules, *arguments, cwd):
    """As if `modules` were not installed."""
    script = f"import sys; sys.modules.update(dict.fromkeys({modules})); import fleetloc.__main__"
    return python("-c", script, *arguments, cwd=cwd)


def test_the_wheel_holds_every_module_migration_and_web_file(tmp_path):
    built = python("-m", "build", "--no-isolation", "--outdir", tmp_path, cwd=ROOT)  # By way of the sdist.
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
    files = (path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.is_file())
    assert shipped == {path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts}
    assert {"migrations/versions/0001_site.py", "server/dashboard/static/index.html"} <= shipped


def test_help_imports_neither_numba_nor_the_server(tmp_path):
    result = python("-X", "importtime", "-m", "fleetloc", "--help", cwd=tmp_path)
    assert "serve" in result.stdout
    imported = set(re.findall(r"\| +(\w+)", result.stderr))
    assert "typer" in imported
    assert not imported & {"numba", *SERVER_ONLY}


@pytest.mark.parametrize("command", ["serve", "demo"])
def test_without_the_server_extra_one_line_says_how_to_get_it(command, tmp_path):
    result = fleetloc_without(SERVER_ONLY, command, "--data", tmp_path, cwd=tmp_path)
    assert result.returncode == 2
    [line] = result.stderr.splitlines()
    assert "[server]" in line


@pytest.mark.parametrize(
    ("file", "python", "extras"),
    [("constraints.txt", "3.11", ["server", "test"]), ("constraints-py310.txt", "3.10", [])],
)
def test_constraints_pin_every_requirement_and_name_no_address(file, python, extras):
    lines = [line for line in (ROOT / file).read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *(project["optional-dependencies"][each] for each in extras)):
        for requirement in map(Requirement, group):
            if not requirement.marker or requirement.marker.evaluate({"python_version": python}):
                assert pins[canonicalize_name(requirement.name)] in requirement.specifier


@pytest.mark.parametrize("library", ["aiomqtt", "paho-mqtt"])
def test_the_libraries_that_we_patch_are_pinned_for_every_user(library):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    [requirement] = [each for each in map(Requirement, project["dependencies"]) if each.name == library]
    assert [each.operator for each in requirement.specifier] == ["=="]
