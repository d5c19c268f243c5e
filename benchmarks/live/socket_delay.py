"""From writing a scan to the agent's socket until its pose is read, with a server running beside it."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.live._rows import live_rows
from benchmarks.table import Row, public_data
from edge.measurements import Scan
from tests.support.chaos import open_plant
from tests.support.live_agent import Driver, Turtlebot

SPEED = 2.0  # The agent still rests between measurements, as it does on a vehicle.


def rows() -> Iterator[Row]:
    robot, delays_s, track = Turtlebot(public_data()), [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        # In this process, the server's threads would hold up the driver, and pass for the agent's delay.
        open_plant(Path(folder, "plant"), "embedded", robot.map_file) as plant,
        robot.agent(Path(folder), plant.link),
        Driver(Path(folder, "s/agent.sock")) as driver,
    ):
        began_s, first = time.perf_counter(), robot.measurements[0].time
        for measurement, line in zip(robot.measurements, robot.lines, strict=True):
            time.sleep(max(0.0, began_s + (measurement.time - first) / SPEED - time.perf_counter()))
            sent_s = time.perf_counter()
            pose = driver.ask(line)
            if isinstance(measurement, Scan):
                delays_s.append(time.perf_counter() - sent_s)
            track.append((pose["x"], pose["y"]))
    yield from live_rows("the socket", delays_s, np.hypot(*(robot.replayed() - track).T).max())
