"""What a benchmark reports, and where it finds its data."""

import os
from pathlib import Path
from typing import Literal, NamedTuple

from fleet.errors import InputError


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
