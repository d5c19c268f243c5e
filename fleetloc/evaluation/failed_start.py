"""Works out why a replay never had a pose to drive on."""

from collections import Counter

from edge.estimate import Estimate
from edge.inputs.odometry_units import OdometryUnits
from edge.measurements import GnssFix, Landmarks, Measurement, PoseFix, Scan
from fleet.maps.site_map import SiteMap

# These counters tell of scans that never reached the matcher.
_UNUSED_SCANS = {
    "empty_scan": "have almost no returns beyond 0.5 m; check the scanner's unit, limits and window",
    "frozen_scan": "repeat the one before; check the scanner's driver",
    "too_late": "came too late to be fused; check their stamps and delay_s",
}


class StartWatch:
    """This notes what a replay was given to find itself with, until it first has a drivable pose."""

    def __init__(self, site_map: SiteMap | None) -> None:
        self.has_started = False
        self._map, self._units = site_map, OdometryUnits()
        self._met: Counter[type] = Counter()
        self._reason = self._unit_problem = ""

    def add(self, measurement: Measurement, estimate: Estimate | None) -> None:
        self._met[type(measurement)] += 1
        self._units.add(measurement)
        self._unit_problem = self._unit_problem or self._units.problem
        if estimate:
            self.has_started, self._reason = estimate.state.is_drivable, estimate.reason

    def explanation(self, counters: Counter[str]) -> str:
        """Returns the likeliest cause and what to do about it, or "" if the replay did start."""
        if self.has_started:
            return ""
        scans, has_fixes = self._met[Scan], self._met[GnssFix] or self._met[PoseFix]
        if self._unit_problem:
            return f"the odometry cannot be right: {self._unit_problem}"
        if self._map is None and not has_fixes:
            return "this is dead reckoning, as there is no --map or --reflectors"
        if not (scans or self._met[Landmarks]):
            if has_fixes:
                return f"{self._reason}; check the fixes, their frame, and that the vehicle drives"
            return "no scan, landmark or fix was read to place it by; check --drop and the vehicle file"
        for counter, cause in _UNUSED_SCANS.items():
            if 2 * counters[counter] > scans > 0:
                return f"most scans {cause}"
        if scans and self._map and not len(self._map.cells()):
            return f"{self._reason}; the map has only reflectors, so check that the scans show three of them"
        return (
            f"{self._reason}; check that the map is of this place, "
            "give the right --start, and run `fleetloc inspect` on the recording"
        )
