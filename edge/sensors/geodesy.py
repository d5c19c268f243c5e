"""Converts latitude and longitude to metres on one plane, with no seam at a UTM zone or the equator."""

import math

SEMI_MAJOR_M, ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84


class TangentPlane:
    """The plane that touches the WGS 84 ellipsoid at one point. Angles are in degrees."""

    def __init__(self, lat: float, lon: float) -> None:
        self._lon = lon
        self._sin, self._cos = math.sin(math.radians(lat)), math.cos(math.radians(lat))
        self._origin = _from_centre(lat, 0.0, 0.0)

    def east_north(self, lat: float, lon: float, alt_m: float = 0.0) -> tuple[float, float]:
        """Returns metres on the plane. Verticals fan out, so a higher point lies farther from the origin."""
        outward, east, polar = _from_centre(lat, lon - self._lon, alt_m)
        return east, self._cos * (polar - self._origin[2]) - self._sin * (outward - self._origin[0])


def _from_centre(lat: float, lon: float, alt_m: float) -> tuple[float, float, float]:
    """Returns the Earth-centred coordinates of a point `alt_m` above the ellipsoid."""
    lat, lon = math.radians(lat), math.radians(lon)
    radius = SEMI_MAJOR_M / math.sqrt(1 - ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
    ring, polar = (radius + alt_m) * math.cos(lat), radius * (1 - ECCENTRICITY_SQUARED) + alt_m
    return ring * math.cos(lon), ring * math.sin(lon), polar * math.sin(lat)
