"""A vehicle on Python 3.10 works for a server on a newer one. `.ci/python310` runs the other tests."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.compatibility import room
from tests.compatibility.programs import ROOT, Program
from tests.compatibility.shift import assert_all_reports_are_stored_once

NOT_FOR_A_VEHICLE = ("fleetloc.__main__", "fleetloc.demo", "edge.interfaces.ros2")  # The last needs ROS.


@pytest.fixture(scope="module")
def vehicle():
    python = os.environ.get("FLEETLOC_PYTHON310")
    if not python:
        pytest.skip("needs fleetloc on Python 3.10: run .ci/python310, and set FLEETLOC_PYTHON310")
    program = Program(ROOT, str(Path(python).absolute()))
    assert program.output_of("--version").startswith("Python 3.10.")
    return program


def test_the_server_stores_all_from_its_agent(vehicle, todays_site, tmp_path):
    assert_all_reports_are_stored_once(vehicle, todays_site, tmp_path)


def test_a_replay_gives_the_same_poses_as_on_this_python(vehicle, today, tmp_path):
    arguments = ["replay", room.write_log(tmp_path), "--map", room.write_map(tmp_path), room.START]
    tracks = []
    for program in (vehicle, today):
        program.run(*arguments, "--out", tmp_path / "track.tum")
        tracks.append(np.loadtxt(tmp_path / "track.tum"))
    assert len(tracks[0]) >= room.SCANS
    assert tracks[0] == pytest.approx(tracks[1], abs=1e-4)


def test_every_module_of_the_vehicle_side_can_be_imported(vehicle):
    files = (each for package in ("edge", "fleet", "fleetloc") for each in (ROOT / package).rglob("*.py"))
    modules = [".".join(each.relative_to(ROOT).with_suffix("").parts) for each in files]
    wanted = [each.removesuffix(".__init__") for each in modules if not each.startswith(NOT_FOR_A_VEHICLE)]
    assert vehicle.output_of("-c", f"import {', '.join(wanted)}; print('imported')") == "imported\n"


@pytest.mark.parametrize("command", [["serve"], ["demo"], ["backup", "site.backup"]])
def test_the_installed_command_says_in_one_line_that_the_server_needs_more(vehicle, tmp_path, command):
    arguments = [Path(vehicle.python).with_name("fleetloc"), *command, "--data", tmp_path]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2
    [line] = result.stderr.splitlines()
    assert "the server needs Python 3.11" in line
