"""Defines the settings of wheel encoders. docs/wheels.md explains them."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import Self

from fleet.arrays import Floats
from fleet.settings import Section
from fleet.vehicle.sensor import Angle, Sensor

MAX_WHEELS = 32

_Length = Annotated[float, Field(ge=0.001, le=100)]
_WHEEL_COUNTS = {"differential": (2,), "ackermann": (1, 2), "tricycle": (1,)}


class WheelPlace(Section):
    """This is the position and orientation of one omnidirectional or mecanum wheel on the vehicle."""

    x: float = Field(ge=-100, le=100)
    y: float = Field(ge=-100, le=100)
    yaw: Angle = 0.0  # The way it rolls when its reading is positive.
    # This is the angle from `yaw` to the axle of the roller that touches the floor.
    roller: float = Field(default=0.0, ge=-1.4, le=1.4)


class WheelSettings(Sensor):
    """These settings give the geometry of the wheels, and the unit in which their encoders count."""

    kind: Literal["differential", "ackermann", "tricycle", "omni", "mecanum"]
    # Columns or joints: left before right, and front before rear.
    names: list[str] = Field(min_length=1, max_length=MAX_WHEELS)
    reversed: list[str] = Field(default=[])  # Those that count down when they roll forward.
    unit: Literal["ticks", "turns", "radians", "metres"]
    # A reading is a running total, the step since the last row, or a rate per second.
    readings: Literal["total", "step", "rate"]
    ticks_per_turn: float | None = Field(default=None, ge=0.001, le=1e12)
    counter_range: float | None = Field(default=None, gt=0)  # A total wraps after this much.
    radius_m: _Length | None = None
    radius_scales: list[Annotated[float, Field(ge=0.5, le=2)]] | None = None  # Each wheel's, of `radius_m`.
    track_m: _Length | None = None
    wheelbase_m: _Length | None = None
    wheel_y_m: float = Field(default=0.0, ge=-100, le=100)  # A lone wheel, left of the centre line.
    places: list[WheelPlace] | None = None
    side_scale: float = Field(default=1.0, ge=0.1, le=10)  # Rollers slip when they travel sideways.
    steer_name: str = "steer"
    # The true angle is reading * steer_scale + steer_offset_rad.
    steer_scale: float = Field(default=1.0, ge=-1000, le=1000)
    steer_offset_rad: Angle = 0.0
    use_turn: bool = True  # False: the wheels give only the speed.

    @property
    def steered(self) -> bool:
        return self.kind in ("ackermann", "tricycle")

    @property
    def holonomic(self) -> bool:
        return self.kind in ("omni", "mecanum")

    def travel_by_arc(self) -> Floats:
        """Returns how far each wheel of a holonomic vehicle rolls for one unit forward, left and of turn."""
        if self.places is None:
            reach = 0.5 * ((self.track_m or 0.0) + (self.wheelbase_m or 0.0))
            return np.array([[1, -1, -reach], [1, 1, reach], [1, 1, -reach], [1, -1, reach]], np.float64)
        rows = []
        for each in self.places:
            c, s = math.cos(each.yaw + each.roller), math.sin(each.yaw + each.roller)
            rows.append(np.array([c, s, s * each.x - c * each.y]) / math.cos(each.roller))
        return np.array(rows)

    @model_validator(mode="after")
    def _check(self) -> Self:
        count, counts = len(self.names), _WHEEL_COUNTS.get(self.kind)
        if counts and count not in counts:
            raise ValueError(
                f"names has {count} wheels; give {' or '.join(map(str, counts))} for {self.kind}"
            )
        if len(set(self.names)) < count:
            raise ValueError("names holds a wheel twice; name each once")
        for name in set(self.reversed) - set(self.names):
            raise ValueError(f"reversed holds {name[:60]!r}; use one of the names")
        for key in self._needed():
            if getattr(self, key) is None:
                raise ValueError(f"{key} is missing; add it for {self.kind} wheels read in {self.unit}")
        for key, values in (("places", self.places), ("radius_scales", self.radius_scales)):
            if values is not None and len(values) != count:
                raise ValueError(f"{key} has {len(values)} entries; give one for each of the {count} names")
        if self.holonomic and np.linalg.matrix_rank(self.travel_by_arc(), tol=1e-3) < 3:
            raise ValueError("these places cannot tell forward, left and turn apart; check yaw and roller")
        if self.steer_scale == 0:
            raise ValueError("steer_scale is 0; give the radians in one unit of the reading, such as 1.0")
        return self

    def _needed(self) -> list[str]:
        count = len(self.names)
        needed = {
            "ticks_per_turn": self.unit == "ticks",
            "radius_m": self.unit != "metres",
            "places": self.kind == "omni" or (self.kind == "mecanum" and count != 4),
            "track_m": self.places is None if self.holonomic else count == 2 and self.use_turn,
            "wheelbase_m": self.places is None if self.holonomic else self.steered,
        }
        return [key for key, is_needed in needed.items() if is_needed]
