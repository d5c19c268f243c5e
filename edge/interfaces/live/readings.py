"""Defines the readings that a program sends as JSON lines or through the Python API. Their names are public.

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
    """This base refuses unknown fields, since a misspelt one would pass for one that was not measured."""

    __pydantic_config__: ClassVar[ConfigDict] = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scan(_Strict):
    """A scan is one sweep of a laser scanner. `t` is the time of its first beam."""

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
    """Odometry is the pose that the wheels add up to, in a frame of their own."""

    t: float
    x: float
    y: float
    yaw: float


@dataclass(frozen=True, kw_only=True)
class Twist(_Strict):
    """A twist is odometry given as speeds: forward, to the left, and counter-clockwise."""

    t: float
    vx: float
    vy: float | None = None
    wz: float | None = None


@dataclass(frozen=True, kw_only=True)
class Imu(_Strict):
    """An IMU reading holds rates of turn, accelerations with gravity, and the attitude."""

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
    """This holds one encoder reading for each wheel that the vehicle file names, and the steering angle."""

    t: float
    readings: list[float]
    steer: float | None = None


@dataclass(frozen=True, kw_only=True)
class Command(_Strict):
    """A command holds the speeds that the controller asks for."""

    t: float
    vx: float
    wz: float
    vy: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Gnss(_Strict):
    """A GNSS fix is a position, as latitude and longitude in degrees or as x and y on the map."""

    t: float
    lat: float | None = None
    lon: float | None = None
    x: float | None = None
    y: float | None = None
    sigma: float | None = None
    quality: int = 1
    hdop: float | None = None
    alt: float | None = None


@dataclass(frozen=True, kw_only=True)
class PoseFix(_Strict):
    """A pose fix is a pose on the map from another localizer."""

    t: float
    x: float
    y: float
    yaw: float
    sigma_xy: float | None = None
    sigma_yaw: float | None = None


@dataclass(frozen=True, kw_only=True)
class Sighting(_Strict):
    """A sighting is the range to one landmark, with its bearing and id if they are known."""

    range: float
    bearing: float | None = None
    id: str = ""


@dataclass(frozen=True, kw_only=True)
class Landmarks(_Strict):
    """This holds the sightings that a landmark sensor made at one time."""

    t: float
    readings: list[Sighting]


@dataclass(frozen=True, kw_only=True)
class Range(_Strict):
    """A range is the distance that a single-beam rangefinder measured."""

    t: float
    range: float


@dataclass(frozen=True, kw_only=True)
class SetPose(_Strict):
    """This places the vehicle by hand."""

    x: float
    y: float
    yaw: float


Reading = Scan | Odometry | Twist | Imu | Wheels | Command | Gnss | PoseFix | Landmarks | Range
