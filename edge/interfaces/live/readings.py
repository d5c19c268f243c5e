"""What a program sends, as JSON lines or through the Python API. These names and fields are public.

Values are in the sensor's own frame, in metres, radians and seconds. `t` is the sensor's stamp, and
None means not measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from numpy.typing import NDArray
from pydantic import ConfigDict, GetPydanticSchema

_Beams = Annotated[
    Sequence[float | None] | NDArray[Any], GetPydanticSchema(lambda _, schema: schema(list[float | None]))
]


class _Strict:
    """A misspelt field would otherwise pass for one that was not measured."""

    __pydantic_config__: ClassVar[ConfigDict] = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scan(_Strict):
    """One sweep of a laser scanner. `t` is the time of its first beam."""

    t: float
    ranges: _Beams
    angle_min: float
    angle_increment: float
    time_increment: float = 0.0
    range_min: float = 0.0
    range_max: float = 0.0  # 0: not stated.
    intensities: _Beams = ()
    sensor: str = "scan"


@dataclass(frozen=True, kw_only=True)
class Odometry(_Strict):
    """The pose that the wheels add up to, in a frame of their own."""

    t: float
    x: float
    y: float
    yaw: float


@dataclass(frozen=True, kw_only=True)
class Twist(_Strict):
    """Odometry as speeds: forward, to the left, and counter-clockwise."""

    t: float
    vx: float
    vy: float | None = None
    wz: float | None = None


@dataclass(frozen=True, kw_only=True)
class Imu(_Strict):
    """Rates of turn, accelerations with gravity, and the attitude."""

    t: float
    gx: float | None = None
    gy: float | None = None
    gz: float | None = None
    ax: float | None = None
    ay: float | None = None
    az: float | None = None
    roll: float | None = None
    pitch: float | None = None
    yaw: float | None = None


@dataclass(frozen=True, kw_only=True)
class Wheels(_Strict):
    t: float
    readings: list[float]
    steer: float | None = None


@dataclass(frozen=True, kw_only=True)
class Command(_Strict):
    t: float
    vx: float
    wz: float
    vy: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Gnss(_Strict):
    t: float
    lat: float | None = None
    lon: float | None = None
    x: float | None = None
    y: float | None = None
    sigma: float | None = None
    quality: int = 1
    hdop: float | None = None


@dataclass(frozen=True, kw_only=True)
class PoseFix(_Strict):
    t: float
    x: float
    y: float
    yaw: float
    sigma_xy: float | None = None
    sigma_yaw: float | None = None


@dataclass(frozen=True, kw_only=True)
class Sighting(_Strict):
    range: float
    bearing: float | None = None
    id: str = ""


@dataclass(frozen=True, kw_only=True)
class Landmarks(_Strict):
    t: float
    readings: list[Sighting]


@dataclass(frozen=True, kw_only=True)
class Range(_Strict):
    t: float
    range: float


@dataclass(frozen=True, kw_only=True)
class SetPose(_Strict):
    x: float
    y: float
    yaw: float


Reading = Scan | Odometry | Twist | Imu | Wheels | Command | Gnss | PoseFix | Landmarks | Range
