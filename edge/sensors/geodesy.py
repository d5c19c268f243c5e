"""Converts latitude and longitude to metres on one plane, with no seam at a UTM zone or the equator."""

import math

SEMI_MAJOR_M, ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84


class TangentPlane:
    """The plane that touches the WGS 84 ellipsoid at one point. Angles are in degrees."""

    def __init__(self, lat: float, lon: float) -> None:
        self._lon = lon
        self._sin, self._cos = math.sin(math.radians(lat)), math.cos(math.radians(lat))
        self._origin = _from_centre(lat, 0.0)

    def east_north(self, lat: float, lon: float) -> tuple[float, float]:
        outward, east, polar = _from_centre(lat, lon - self._lon)
        return east, self._cos * (polar - self._origin[2]) - self._sin * (outward - self._origin[0])


def _from_centre(lat: float, lon: float) -> tuple[float, float, float]:
    """Returns the Earth-centred coordinates of a point on the ellipsoid."""
    lat, lon = math.radians(lat), math.radians(lon)
    radius = SEMI_MAJOR_M / math.sqrt(1 - ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
    ring = radius * math.cos(lat)
    return ring * math.cos(lon), ring * math.sin(lon), radius * (1 - ECCENTRICITY_SQUARED) * math.sin(lat)
