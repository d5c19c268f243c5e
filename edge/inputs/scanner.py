"""Converts a laser scanner's angles and ranges to the conventions of a `Scan`."""

import math

import numpy as np

from edge.measurements import ScanGeometry
from fleet.arrays import Floats
from fleet.vehicle import Laser

MAX_BEAMS = 20_000
MAX_RANGE_M = 300.0  # Stands in where a driver states no limit.
_MAX_LAYOUTS = 64  # Some drivers report slightly different angles with every scan.


class Scanner:
    """This applies one scanner's mount and settings, and caches the geometry of its beams."""

    def __init__(self, settings: Laser, vehicle_from_laser: Floats) -> None:
        self.settings = settings
        self._mount = vehicle_from_laser
        self._layouts: dict[tuple[float, ...], ScanGeometry] = {}

    def geometry(
        self, beams: int, first_rad: float, step_rad: float, beam_period_s: float, range_max_m: float
    ) -> ScanGeometry:
        """Returns the beams' directions and times.

        The vehicle file overrides the stated period and maximum range.
        """
        if self.settings.sweep_s is not None:
            beam_period_s = self.settings.sweep_s / max(beams - 1, 1)
        key = (beams, first_rad, step_rad, beam_period_s, range_max_m)
        if key not in self._layouts:
            if beams > MAX_BEAMS or not math.isfinite(first_rad + step_rad * beams):
                raise ValueError("a scan has impossible angles or too many beams")
            if len(self._layouts) >= _MAX_LAYOUTS:
                self._layouts.clear()
            numbers = np.arange(beams, dtype=np.float64)
            angles = first_rad + step_rad * numbers
            directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ self._mount[:2, :2].T
            origin = (float(self._mount[0, 3]), float(self._mount[1, 3]))
            stated_m = range_max_m if 0 < range_max_m < MAX_RANGE_M else MAX_RANGE_M
            offsets_s = (numbers if beam_period_s >= 0 else numbers[::-1]) * abs(beam_period_s)
            self._layouts[key] = ScanGeometry(
                origin, directions, offsets_s, self.settings.range_max_m or stated_m
            )
        return self._layouts[key]

    def clean(self, ranges: Floats, geometry: ScanGeometry, range_min_m: float = 0.0) -> Floats:
        """Scales the ranges in place, and puts NaN for those that are no return, such as one at a limit."""
        if self.settings.scale != 1.0:
            ranges *= self.settings.scale
        if self.settings.range_min_m is not None:
            range_min_m = self.settings.range_min_m
        ranges[(ranges <= max(0.0, range_min_m)) | (ranges >= geometry.range_max_m)] = np.nan
        return ranges
