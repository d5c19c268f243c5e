"""Takes sensors out of a recording, to show what their loss would do."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from edge.measurements import Measurement, OdometryPose, Scan
from fleet.errors import InputError

KINDS = ("laser", "imu", "gnss", "landmarks", "pose", "odometry", "command")
_SECONDS = r"\s*(\d+\.?\d*|\.\d+)?\s*"
_OUTAGE = re.compile(rf"(\w+)(?::{_SECONDS}-{_SECONDS})?")


class Outage(NamedTuple):
    """An outage is a span of time in which one kind of sensor is left out."""

    kind: str
    from_s: float = -math.inf  # from the start of the recording
    to_s: float = math.inf


def parse_outage(text: str) -> Outage:
    """Parses `KIND` or `KIND:FROM-TO`, where either end may be left open."""
    match = _OUTAGE.fullmatch(text.strip().lower())
    if match and match[1] in KINDS:
        outage = Outage(match[1], float(match[2] or 0) or -math.inf, float(match[3] or math.inf))
        if max(outage.from_s, 0) < outage.to_s:
            return outage
    raise InputError(
        f"--drop is {text!r}; give one of {', '.join(KINDS)}, with rising seconds if you like: laser:10-20"
    )


def with_outages(measurements: Iterable[Measurement], outages: Sequence[Outage]) -> Iterator[Measurement]:
    """Yields the measurements that remain.

    A scan and the odometry pose that it carries are dropped separately.
    """
    start = math.nan
    for measurement in measurements:
        start = measurement.time if math.isnan(start) else start
        dropped = [kind for kind, from_s, to_s in outages if from_s <= measurement.time - start < to_s]
        if dropped and isinstance(measurement, Scan) and (pose := measurement.odometry):
            if "odometry" in dropped:
                measurement = replace(measurement, odometry=None)
            elif "laser" in dropped:
                measurement = OdometryPose(measurement.time, measurement.stamp, pose)
        if measurement.kind not in dropped:
            yield measurement
