"""From writing a scan to the agent's socket until its pose is read, with a server running beside it."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Row, public_data
from edge.measurements import Scan
from tests.support.live_agent import Driver, Turtlebot

SPEED = 2.0  # The agent still rests between measurements, as it does on a vehicle.
MAX_DELAY_MS, MAX_APART_M = 5.0, 0.01


def rows() -> Iterator[Row]:
    robot, delays_ms, track = Turtlebot(public_data()), [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        robot.agent(Path(folder)),
        Driver(Path(folder, "s/agent.sock")) as driver,
    ):
        began_s, first = time.perf_counter(), robot.measurements[0].time
        for measurement, line in zip(robot.measurements, robot.lines, strict=True):
            time.sleep(max(0.0, began_s + (measurement.time - first) / SPEED - time.perf_counter()))
            sent_s = time.perf_counter()
            pose = driver.ask(line)
            if isinstance(measurement, Scan):
                delays_ms.append((time.perf_counter() - sent_s) * 1e3)
            track.append((pose["x"], pose["y"]))
    median, high, worst = np.percentile(delays_ms, [50, 99, 100])
    yield Row(
        "turtlebot4 through the socket: scan to pose, 99th percentile",
        "real",
        f"{MAX_DELAY_MS:g} ms",
        f"{high:.1f} ms (median {median:.1f}, worst {worst:.1f}, {len(delays_ms)} scans)",
        bool(high <= MAX_DELAY_MS),
    )
    apart_m = np.hypot(*(robot.replayed() - track).T).max()
    yield Row(
        "turtlebot4 through the socket: furthest from replay",
        "real",
        f"{MAX_APART_M * 1e3:g} mm",
        f"{apart_m * 1e3:.3f} mm",
        bool(apart_m <= MAX_APART_M),
    )
