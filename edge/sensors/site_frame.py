"""Converts a latitude and longitude to a position on the map."""

import cmath
import math

from edge.filter.context import SensorContext
from edge.measurements import GnssFix
from edge.sensors.geodesy import TangentPlane
from edge.sensors.track_fit import Overlay, TrackFit
from fleet.states import State

# Fixes are used only once the rotation between their track and the vehicle's is this certain.
ANCHORED_RAD = 0.1
# A fix counts as no better than this in that fit, so it always takes some metres of track.
MIN_FIT_SIGMA_M = 0.3
MAX_ALT_M = 9000.0  # No ground is higher or lower than this.


class SiteFrame:
    """The transform from GNSS coordinates to the map frame.

    It comes from `gnss.datum` if that is set. Otherwise, with a map or a pose, it is fitted to the vehicle's
    own track. With neither, the map frame is east and north from the first fix.
    """

    def __init__(self, context: SensorContext) -> None:
        self._context, datum = context, context.settings.gnss.datum
        self._plane = TangentPlane(datum.lat, datum.lon) if datum else None
        self._map_from_plane = Overlay(complex(datum.x, datum.y), -datum.yaw, 0.0) if datum else None
        self._fit: TrackFit | None = None
        self._epoch = 0
        self._alt_m = datum.alt if datum else 0.0  # It serves for fixes that state no height.

    @property
    def yaw(self) -> float | None:
        """The angle from east to the map's x axis. None if that is unknown, or only fitted."""
        return -self._map_from_plane.turn if self._map_from_plane and not self._fit else None

    def locate(self, fix: GnssFix, antenna: complex, sigma_m: float) -> complex | None:
        """Returns the fix in the map frame, or None while fixes only serve to fit the transform.

        `antenna` is the antenna's position according to the filter.
        """
        if math.isnan(fix.lat):
            return complex(fix.x, fix.y)
        integrity = self._context.integrity
        if self._plane is None:
            self._plane = TangentPlane(fix.lat, fix.lon)
            if integrity.has_pose or self._context.site_map:
                self._fit = TrackFit()
            else:
                self._map_from_plane = Overlay(0j, 0.0, 0.0)
        self._alt_m = fix.alt if abs(fix.alt) < MAX_ALT_M else self._alt_m
        point = complex(*self._plane.east_north(fix.lat, fix.lon, self._alt_m))
        if self._fit and (self._map_from_plane is None or not integrity.yields_to(fix.time, sigma_m)):
            self._anchor(self._fit, point, antenna, sigma_m)
            return None
        return self._map_from_plane.point(point) if self._map_from_plane else None

    def _anchor(self, fit: TrackFit, point: complex, antenna: complex, sigma_m: float) -> None:
        """Adds a pair of points to the fit, and adopts its transform once the rotation is certain enough."""
        integrity = self._context.integrity
        if integrity.epoch != self._epoch:
            self._fit, self._epoch, self._map_from_plane = TrackFit(), integrity.epoch, None
        elif integrity.state is State.LOCALIZED or (integrity.is_tracking and not self._context.site_map):
            shift, turn, turn_sigma = fit.add(antenna, point, max(sigma_m, MIN_FIT_SIGMA_M))
            if turn_sigma < ANCHORED_RAD:
                self._map_from_plane = Overlay(-shift * cmath.rect(1.0, -turn), -turn, turn_sigma)
