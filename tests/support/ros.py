"""Starts programs that use ROS 2, each in a network namespace with only loopback.

DDS finds its peers by multicast, so outside one it would join whatever robots are on the network.
"""

import json
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np

from edge.inputs.recording import open_recording
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.load import load_map
from fleetloc.evaluation.replay import Replay

BAG, MAP = "bags/turtlebot4/macfirst_floor_take_2", "bags/turtlebot4/mac_1st_floor_9_23.yaml"
START = Pose(6.43, -8.87, 1.70)
ROOT = Path(__file__).parents[2]
STAND_IN = ROOT / "tests/edge/interfaces/ros2/stand_in"
_TIMEOUT_S = 600  # Only ends a run that has already failed, and leaves time to compile.
# With a PID namespace too, nothing that the program started outlives it.
_ISOLATED = ["unshare", "--net", "--ipc", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c"]
# Fast DDS also talks through shared memory, which would reach past the network namespace.
_PREPARE = 'PATH=$PATH:/usr/sbin ip link set lo up multicast on && mount -t tmpfs tmpfs /dev/shm && "$@"'


class IsolatedRos:
    """Raises InputError if this computer lacks something for it."""

    def __init__(self):
        venv = os.environ.get("FLEETLOC_ROS_VENV")
        if not venv:
            raise InputError(
                "needs ROS 2: set FLEETLOC_ROS_VENV to a venv of tests/edge/interfaces/ros2/requirements.txt"
            )
        self._python = Path(venv).absolute() / "bin/python"
        probe = [*_ISOLATED, _PREPARE, "sh", "true"]
        if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode:
            raise InputError("needs iproute2, and the right to make a network namespace: run as root")

    def python(self, folder, *arguments, tf2=True):
        paths = [ROOT, *([STAND_IN] if tf2 else []), sysconfig.get_path("purelib")]
        env = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, paths)),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_HOME": str(folder),
        }
        command = [*_ISOLATED, _PREPARE, "sh", self._python, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=_TIMEOUT_S, env=env)

    def drive(self, scenario, data, folder, *more, tf2=True):
        """What was heard in one of tests/edge/interfaces/ros2/scenarios.py, with the node's `stderr`."""
        done = self.python(
            folder, "-m", "tests.edge.interfaces.ros2.scenarios", scenario, data, folder, *more, tf2=tf2
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1]) | {"stderr": done.stderr}


def replay(data):
    """The stamps and estimates that the node should give."""
    return list(Replay(open_recording(data / BAG), load_map(data / MAP), start=START))


def distances_m(track, replayed):
    """Row by row, for a track that may end early."""
    expected = np.array([(stamp, estimate.x, estimate.y) for stamp, estimate in replayed[: len(track)]])
    track = np.array(track)
    assert np.abs(track[:, 0] * 1e-9 - expected[:, 0]).max() < 1e-5
    return np.hypot(*(track[:, 1:3] - expected[:, 1:]).T)
