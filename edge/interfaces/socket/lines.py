"""Parses and formats the JSON lines of the local socket. docs/live.md describes them."""

import dataclasses
import json
import math
from typing import Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json

from edge.estimate import Estimate
from edge.interfaces.live import readings
from fleet.errors import InputError
from fleet.geometry import wrap
from fleet.wire.reports import MAX_REAL

FORMAT = 1
MAX_LINE_BYTES = 1 << 20  # Twice the largest scan with intensities.
_MAX_QUOTED_CHARS = 40

_TYPES: dict[str, type] = {
    "scan": readings.Scan,
    "odometry": readings.Odometry,
    "twist": readings.Twist,
    "imu": readings.Imu,
    "wheels": readings.Wheels,
    "command": readings.Command,
    "gnss": readings.Gnss,
    "pose_fix": readings.PoseFix,
    "landmarks": readings.Landmarks,
    "range": readings.Range,
    "set_pose": readings.SetPose,
}
_ADAPTERS: dict[str, TypeAdapter[Any]] = {name: TypeAdapter(kind) for name, kind in _TYPES.items()}


def parse(line: bytes) -> readings.Reading | readings.SetPose:
    """Parses one line from a client. Raises InputError if it cannot be used."""
    if len(line) > MAX_LINE_BYTES:
        raise InputError(f"the line is longer than {MAX_LINE_BYTES} bytes; send one object a line")
    try:
        fields = from_json(line.removeprefix(b"\xef\xbb\xbf"))
    except ValueError as error:
        raise InputError(f"this is not JSON ({error}); send one object a line, in UTF-8") from None
    name = fields.pop("type", None) if isinstance(fields, dict) else None
    if not isinstance(name, str) or name not in _ADAPTERS:
        raise InputError(
            f"type is {name!r:.{_MAX_QUOTED_CHARS}}; give an object with one of {', '.join(_TYPES)}"
        )
    try:
        reading: readings.Reading | readings.SetPose = _ADAPTERS[name].validate_python(fields)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))[:_MAX_QUOTED_CHARS]
        in_sighting = _TYPES[name] is readings.Landmarks and len(first["loc"]) > 1
        holder = readings.Sighting if in_sighting else _TYPES[name]
        known = ", ".join(each.name for each in dataclasses.fields(holder))
        problem = "is not a known field" if first["type"].startswith("unexpected") else first["msg"].lower()
        raise InputError(f"{name}: {place}: {problem}; its fields are {known}") from None
    return reading


def hello_line() -> bytes:
    return _line(type="hello", format=FORMAT)


def error_line(number: int, error: InputError) -> bytes:
    return _line(type="error", line=number, message=str(error))


def pose_line(estimate: Estimate) -> bytes:
    return _line(
        type="pose",
        t=round(estimate.time, 6),
        x=_real(estimate.x),
        y=_real(estimate.y),
        yaw=_real(wrap(estimate.yaw)),
        covariance=list(map(_real, estimate.covariance)),
        twist=list(map(_real, estimate.twist)),
        state=estimate.state,
        match=_real(estimate.match),
        epoch=estimate.epoch,
        reason=estimate.reason,
        bound=_real(estimate.bound),
    )


def _real(value: float) -> float | None:
    return None if math.isnan(value) else max(-MAX_REAL, min(value, MAX_REAL))


def _line(**fields: object) -> bytes:
    return json.dumps(fields, separators=(",", ":")).encode() + b"\n"
