"""`fleetloc agent` on live sensors, and a driver that sends it the turtlebot4 bag."""

import json
import math
import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from edge.inputs.recording import open_recording
from edge.measurements import Scan
from fleet.geometry import Pose
from fleet.maps.load import load_map
from fleet.wire.link import write_link
from fleetloc.evaluation.replay import Replay

PATIENCE_S = 300  # Only ends a test that has already failed, and leaves time to compile.


class Driver:
    """A context manager."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(PATIENCE_S)
        self.socket.connect(str(path))
        self._stream = self.socket.makefile("rb")
        self.hello = self.read()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stream.close()
        self.socket.close()

    def read(self):
        return json.loads(self._stream.readline())

    def ask(self, line):
        self.socket.sendall(line)
        return self.read()


def line_of(**fields):
    return json.dumps(fields).encode() + b"\n"


def scan_line(scan, mount_yaw=0.0):
    geometry = scan.geometry
    angles = np.unwrap(np.arctan2(*geometry.directions.T[::-1])) - mount_yaw
    return line_of(
        type="scan",
        t=scan.stamp,
        angle_min=angles[0],
        angle_increment=(angles[-1] - angles[0]) / (len(angles) - 1),
        time_increment=geometry.offsets_s[1] - geometry.offsets_s[0],
        range_max=geometry.range_max_m,
        ranges=[None if math.isnan(each) else each for each in scan.ranges],
        intensities=[] if scan.intensities is None else scan.intensities.tolist(),
    )


@contextmanager
def running_agent(folder, link, settings, *flags, source=None):
    """Yields once the agent is ready on `folder/s/agent.sock`, and stops it with SIGTERM.

    `source` is another tree of fleetloc to run. Python looks in the working folder first.
    """
    write_link(folder / "link", link)
    (folder / "vehicle.yaml").write_text(json.dumps(settings))
    command = [sys.executable, "-m", "fleetloc", "agent", "--link", folder / "link"]
    command += ["--state", folder / "s", "--config", folder / "vehicle.yaml", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=source) as process:
        try:
            assert "ready" in process.stdout.readline()
            yield
        finally:
            process.terminate()
    assert process.returncode == 130


class Turtlebot:
    start = Pose(6.43, -8.87, 1.70)

    def __init__(self, data):
        self.map_file = data / "bags/turtlebot4/mac_1st_floor_9_23.yaml"
        self.site_map = load_map(self.map_file)
        self.recording = open_recording(data / "bags/turtlebot4/macfirst_floor_take_2")
        self.measurements = list(self.recording)
        geometry = next(each.geometry for each in self.measurements if isinstance(each, Scan))
        x, y = geometry.origin
        self._mount = Pose(x, y, math.pi / 2)
        self.lines = [self._line(each) for each in self.measurements]

    def replayed(self, recording=None):
        run = Replay(recording or self.recording, self.site_map, start=self.start)
        return np.array([estimate.pose[:2] for _, estimate in run])

    def agent(self, folder, link, *flags, source=None, told_start=True):
        """A `running_agent` with this robot's mount and start."""
        settings = {"lasers": [{"mount": self._mount._asdict()}]}
        start = ["--start={},{},{}".format(*self.start)] if told_start else []
        return running_agent(folder, link, settings, *start, *flags, source=source)

    def _line(self, measurement):
        if isinstance(measurement, Scan):
            return scan_line(measurement, self._mount.yaw)
        return line_of(type="odometry", t=measurement.stamp, **measurement.pose._asdict())
