"""From writing a scan to the agent's socket until its pose is read, with a server running beside it."""

import math
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.live._rows import FOREIGN_MAP, SEARCHING_S, Heard, live_rows
from benchmarks.table import Row, public_data
from edge.measurements import Scan
from fleet.states import State
from tests.support.chaos import open_plant
from tests.support.live_agent import Driver, Turtlebot

SPEED = 2.0  # The agent still rests between measurements, as it does on a vehicle.


def rows() -> Iterator[Row]:
    yield from live_rows("the socket", partial(_run, Turtlebot(public_data())))


def _run(robot: Turtlebot, source: Path, is_searching: bool) -> Heard:
    map_file, delays_s, poses = public_data() / FOREIGN_MAP if is_searching else robot.map_file, [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        # In this process, the server's threads would hold up the driver, and pass for the agent's delay.
        open_plant(Path(folder, "plant"), "embedded", map_file) as plant,
        robot.agent(Path(folder), plant.link, source=source, told_start=not is_searching),
        Driver(Path(folder, "s/agent.sock")) as driver,
    ):
        began_s, first = time.perf_counter(), robot.measurements[0].time
        for measurement, line in zip(robot.measurements, robot.lines, strict=True):
            if is_searching and measurement.time - first > SEARCHING_S:
                break
            time.sleep(max(0.0, began_s + (measurement.time - first) / SPEED - time.perf_counter()))
            sent_s = time.perf_counter()
            poses.append(driver.ask(line))
            if isinstance(measurement, Scan):
                delays_s.append(time.perf_counter() - sent_s)
    track = [(each["x"], each["y"]) for each in poses]
    apart_m = math.nan if is_searching else np.hypot(*(robot.replayed() - track).T).max()
    return Heard(delays_s, apart_m, float(np.mean([not State(each["state"]).is_drivable for each in poses])))
