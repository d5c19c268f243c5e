"""Drives whose scanners and IMU are not where, or not as punctual as, the recording says."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge.measurements import Imu, Measurement, Scan, ScanGeometry


class Fault(NamedTuple):
    """The change that would put a sensor right again."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    delay_s: float = 0.0

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Fault":
        """Up to 10 cm, 5 degrees and 250 ms."""
        x, y, degrees = rng.uniform(-1, 1, 3) * (0.1, 0.1, 5)
        return cls(x, y, math.radians(degrees), rng.uniform(0, 0.25))


def misstated(measurements: Iterable[Measurement], faults: dict[str, Fault]) -> list[Measurement]:
    """`faults` go by a scanner's name, or "imu"."""
    geometries: dict[ScanGeometry, ScanGeometry] = {}
    changed = []
    for each in measurements:
        if isinstance(each, Scan) and (fault := faults.get(each.sensor)):
            if (true := each.geometry) not in geometries:
                turned = true.directions @ (1, 1j) * cmath.rect(1, -fault.yaw)
                origin = true.origin[0] - fault.x, true.origin[1] - fault.y
                directions = np.column_stack([turned.real, turned.imag])
                geometries[true] = replace(true, origin=origin, directions=directions)
            times = {"time": each.time + fault.delay_s, "stamp": each.stamp + fault.delay_s}
            changed.append(replace(each, geometry=geometries[true], **times))
        elif isinstance(each, Imu) and (fault := faults.get("imu")):
            felt = complex(*each.accel[:2]) * cmath.rect(1, -fault.yaw)
            times = {"time": each.time + fault.delay_s, "stamp": each.stamp + fault.delay_s}
            changed.append(replace(each, accel=(felt.real, felt.imag, each.accel[2]), **times))
        else:
            changed.append(each)
    return changed
