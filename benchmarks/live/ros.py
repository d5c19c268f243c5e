"""From publishing a scan in ROS 2 until its pose is received, with a server running beside the node."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.live._rows import FOREIGN_MAP, SEARCHING_S, Heard, live_rows
from benchmarks.table import Row, public_data
from tests.support.ros import IsolatedRos, distances_m, replay

UNDRIVABLE_M2 = 25.0  # The node states at least this variance for a pose that is not drivable.


def rows() -> Iterator[Row]:
    yield from live_rows("ROS 2", _run)


def _run(source: Path, is_searching: bool) -> Heard:
    data, astray = public_data(), (FOREIGN_MAP, str(SEARCHING_S)) if is_searching else ()
    with tempfile.TemporaryDirectory() as folder:
        heard = IsolatedRos().drive("paced", data, Path(folder), source, *astray)
    apart_m = math.nan if is_searching else distances_m(heard["amcl_pose"], replay(data)).max()
    return Heard(heard["delays_s"], apart_m, float(np.mean(np.array(heard["variances"]) >= UNDRIVABLE_M2)))
