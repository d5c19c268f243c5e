"""What a benchmark reports, and where it finds its data."""

import os
from pathlib import Path
from typing import Literal, NamedTuple

from fleet.errors import InputError
from fleet.geometry import Pose


class Row(NamedTuple):
    case: str
    data: Literal["real", "simulated"]
    target: str
    measured: str
    met: bool | None = None  # None: reported without a target.


def public_data() -> Path:
    folder = os.environ.get("FLEETLOC_DATA", "")
    if not folder or not Path(folder).is_dir():
        raise InputError("needs the public recordings: set FLEETLOC_DATA to their folder")
    return Path(folder).resolve()


def start_of(data_set: Path) -> Pose:
    return Pose(*map(float, (data_set / "start.txt").read_text().split(",")))
