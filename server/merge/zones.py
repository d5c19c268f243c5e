"""Named areas of a map."""

from typing import Annotated

import numpy as np
from pydantic import Field

from fleet.arrays import Bools, Floats
from fleet.maps.reflector import MAX_COORDINATE_M
from fleet.settings import Section

_Coordinate = Annotated[float, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]


class Zone(Section):
    name: str = Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f]+$")
    polygon: list[tuple[_Coordinate, _Coordinate]] = Field(min_length=3, max_length=1000)

    @classmethod
    def rectangle(cls, name: str, x0: float, y0: float, x1: float, y1: float) -> "Zone":
        return cls(name=name, polygon=[(x0, y0), (x1, y0), (x1, y1), (x0, y1)])

    def contains(self, points: Floats) -> Bools:
        """For points (n, 2) of the map frame, by the even-odd rule."""
        x, y = points.T
        inside = np.zeros(len(points), np.bool_)
        for (ax, ay), (bx, by) in zip(self.polygon, [*self.polygon[1:], self.polygon[0]], strict=True):
            if ay != by:
                inside ^= ((ay > y) != (by > y)) & (x < ax + (y - ay) * (bx - ax) / (by - ay))
        return inside
