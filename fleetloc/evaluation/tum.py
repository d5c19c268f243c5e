"""TUM trajectory files: `stamp x y z qx qy qz qw` on each line."""

import math
from array import array
from pathlib import Path

import numpy as np

from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.files import read_text

MAX_TUM_BYTES = 500_000_000
MAX_VALUE = 1e100  # Keeps squares finite.
_WANTED = "a TUM trajectory: stamp x y z qx qy qz qw on each line"


def tum_line(stamp: float, x: float, y: float, yaw: float) -> str:
    return f"{stamp:.6f} {x:.6f} {y:.6f} 0 0 0 {math.sin(yaw / 2):.8f} {math.cos(yaw / 2):.8f}\n"


def read_tum(path: Path) -> Floats:
    """Rows of stamp, x, y and yaw, in the file's order."""
    values = array("d")
    for number, line in enumerate(read_text(path, _WANTED, MAX_TUM_BYTES).splitlines(), 1):
        fields = line.partition("#")[0].replace(",", " ").split()
        try:
            row = list(map(float, fields))
        except ValueError:
            if not values and fields[0].lower() in ("t", "time", "stamp", "timestamp"):
                continue
            row = [math.nan]
        if row and not (len(row) == 8 and sum(map(abs, row)) < MAX_VALUE):
            raise InputError(f"{path}: line {number} is not eight finite numbers; give {_WANTED}")
        values.extend(row)
    if not values:
        raise InputError(f"{path}: holds no poses; give {_WANTED}")
    stamp, x, y, _, qx, qy, qz, qw = np.array(values).reshape(-1, 8).T
    yaw = np.arctan2(2 * (qw * qz + qx * qy), qw**2 + qx**2 - qy**2 - qz**2)
    return np.column_stack([stamp, x, y, yaw])
