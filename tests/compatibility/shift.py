"""What must hold when an agent works for a server, whichever version or Python each of them runs."""

import re

import numpy as np
import pytest

from tests.compatibility import room

# Without numba's compiler the short drive takes seconds, and compiling a tree takes over a minute.
INTERPRETED = {"NUMBA_DISABLE_JIT": "1"}


def enrol(site, folder):
    """Adds the vehicle `agv`. Returns the command with which its agent drives once through the room."""
    link, log = folder / "agv.link", room.write_log(folder)
    site.run("vehicle", "add", "agv", "--map", "room", "--out", link)
    return ["agent", "--link", link, "--state", folder / "state", "--log", log, room.START, "--speed", 0]


def assert_all_reports_are_stored_once(agent, site, folder, env=None):
    """A released server confirms even what it cannot parse, so only its own counts are proof."""
    printed = agent.run(*enrol(site, folder), env=env)

    sent_poses, sent_deltas = map(int, re.search(r"(\d+) poses and (\d+) map deltas", printed).groups())
    poses = site.items("/vehicles/agv/poses")
    assert len(poses) == sent_poses, f"{len(poses)} poses are stored of {sent_poses} confirmed"
    assert len(poses) == site.count("fleetloc_poses_stored_total") == room.SCANS
    assert site.items("/dead-letters") == []
    assert site.count("fleetloc_messages_refused_total") == 0
    assert np.diff([pose["t"] for pose in poses]) == pytest.approx(room.STEP_S, abs=1e-5)
    truth = [(room.true_x_m(scan), room.Y_M) for scan in range(room.SCANS)]
    assert np.array([(pose["x"], pose["y"]) for pose in poses]) == pytest.approx(np.array(truth), abs=0.05)
    assert site.count("fleetloc_deltas_stored_total") == sent_deltas > 0

    health = site.items("/vehicles/agv/health")
    assert len(health) == site.count("fleetloc_health_reports_stored_total")
    assert health[0]["t"] <= poses[0]["t"] + 1
    assert health[-1]["t"] == pytest.approx(poses[-1]["t"])
    assert np.diff([report["t"] for report in health]).max() < 1.5  # One a second, and none is missing.
    vehicle = site.get("/vehicles/agv")
    assert (vehicle["state"], vehicle["map"], vehicle["map_version"]) == ("localized", "room", 1)
