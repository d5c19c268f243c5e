"""From publishing a scan in ROS 2 until its pose is received, with a server running beside the node."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.live._rows import live_rows
from benchmarks.table import Row, public_data
from tests.support.ros import IsolatedRos, distances_m, replay


def rows() -> Iterator[Row]:
    data = public_data()
    with tempfile.TemporaryDirectory() as folder:
        heard = IsolatedRos().drive("paced", data, Path(folder))
    yield from live_rows("ROS 2", heard["delays_s"], distances_m(heard["amcl_pose"], replay(data)).max())
