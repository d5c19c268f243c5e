"""Sets each figure of a drive against its limit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from edge.estimate import RISK
from fleet.backports import StrEnum
from fleetloc.commissioning.acceptance import units
from fleetloc.commissioning.acceptance.drive import RUN_IN_M, Drive
from fleetloc.commissioning.acceptance.limits import BOUND_SHARE, ERROR_SHARE, MIN_COVERAGE, MIN_MATCH, Limits
from fleetloc.commissioning.acceptance.reference import Comparison
from fleetloc.commissioning.acceptance.stops import Stop


class Result(StrEnum):
    """This is the outcome of one check. The verdict is the first of these that any check has."""

    FAIL = "fail"
    UNPROVEN = "unproven"  # It was asked for, but the drive or the reference shows too little.
    PASS = "pass"
    NOT_MEASURED = "not_measured"


# What each check is called, how its value is written, and whether its limit is a least value.
_CHECKS: dict[str, tuple[str, Callable[[float | None, int], str], bool]] = {
    "route": ("Route driven, counting each part once", units.length, True),
    "start_up": ("Time to the first drivable pose", units.duration, False),
    "availability": ("Availability of a drivable pose", units.percent, True),
    "jumps": ("Jumps of the pose", units.count, False),
    "match": ("Share of a typical scan on the map", units.percent, True),
    "bound": (f"Error bound, on {BOUND_SHARE:.0%} of the drive", units.length, False),
    "spread": ("Spread at the worst repeated stop", units.length, False),
    "coverage": ("Drive covered by an independent reference", units.percent, True),
    "error": (f"Position error, on {ERROR_SHARE:.0%} of the drive", units.length, False),
    "heading_error": (f"Heading error, on {ERROR_SHARE:.0%} of the drive", units.angle, False),
    "over_bound": ("Drive with the error outside the bound", units.percent, False),
    "stops_visited": ("Surveyed stops visited", units.count, True),
    "stop_error": ("Position error at the worst surveyed stop", units.length, False),
    "stop_heading_error": ("Heading error at the worst surveyed stop", units.angle, False),
}


@dataclass(frozen=True)
class Check:
    """A check is one measured figure beside its limit."""

    name: str
    value: float | None
    limit: float
    result: Result

    @property
    def title(self) -> str:
        return _CHECKS[self.name][0]

    def texts(self) -> tuple[str, str]:
        """Returns the value and the limit, with enough digits that a miss does not look like the limit."""
        _, write, is_least = _CHECKS[self.name]
        differing = (each for each in range(6) if write(self.value, each) != write(self.limit, each))
        digits = next(differing, 0)
        return write(
            self.value, digits
        ), f"{'at least' if is_least else 'at most'} {write(self.limit, digits)}"


def check_drive(drive: Drive, stops: Sequence[Stop], limits: Limits) -> list[Check]:
    route = _check("route", drive.lengths_m[1], limits.min_route_m, missed=Result.UNPROVEN)
    proven = route.result is Result.PASS
    start_up = _check("start_up", drive.start_up_s, limits.max_start_up_s, absent=Result.FAIL)
    bound_m = drive.quantile(drive.bound_m, BOUND_SHARE, drive.driving & ~drive.run_in)
    poor_match = drive.quantile(-drive.best_match, 0.5, drive.driving)
    spread_m = _worst(each.spread_m for each in stops if each.judged)
    return [
        route,
        start_up,
        _check("availability", drive.share(drive.drivable, drive.judged), limits.min_availability, proven),
        _check("jumps", int(drive.jumps.sum()), 0, proven),
        _check("match", None if poor_match is None else -poor_match, MIN_MATCH, proven),
        _check("bound", bound_m, limits.max_bound_m, proven and drive.lengths_m[0] >= 2 * RUN_IN_M),
        _check("spread", spread_m, limits.max_spread_m, proven, absent=Result.NOT_MEASURED),
    ]


def check_reference(drive: Drive, comparison: Comparison | None, limits: Limits) -> list[Check]:
    """Checks the drive against a reference that was given. There is no comparison if it paired no pose."""
    coverage, error_m, heading_rad, over = 0.0, None, None, None
    if comparison and not comparison.is_copy:
        covered = comparison.covered
        coverage = drive.share(covered, drive.driving) or 0.0
        error_m = drive.quantile(comparison.error_m, ERROR_SHARE, covered)
        heading_rad = drive.quantile(comparison.heading_error_rad, ERROR_SHARE, covered)
        held = drive.share(np.logical_not(comparison.over_bound), covered)
        over = None if held is None else 1 - held
    proven = coverage >= MIN_COVERAGE and drive.lengths_m[1] >= limits.min_route_m
    return [
        _check("coverage", coverage, MIN_COVERAGE, missed=Result.UNPROVEN),
        _check("error", error_m, limits.max_error_m, proven),
        _check("heading_error", heading_rad, limits.max_heading_error_rad, proven),
        _check("over_bound", over, RISK, proven),
    ]


def check_without_reference(limits: Limits) -> list[Check]:
    return [Check("error", None, limits.max_error_m, Result.NOT_MEASURED)]


def check_surveyed_stops(stops: Sequence[Stop], limits: Limits) -> list[Check]:
    """A stop without a visit is never skipped: a pose that was far off there would look just the same."""
    if not (surveyed := [each for each in stops if each.surveyed]):
        return []
    visited = sum(each.visits > 0 for each in surveyed)
    proven, heading_rad = visited == len(surveyed), _worst(each.heading_error_rad for each in surveyed)
    return [
        _check("stops_visited", visited, len(surveyed), missed=Result.UNPROVEN),
        _check("stop_error", _worst(each.error_m for each in surveyed), limits.max_error_m, proven),
        _check(
            "stop_heading_error",
            heading_rad,
            limits.max_heading_error_rad,
            proven,
            absent=Result.NOT_MEASURED,
        ),
    ]


def _check(
    name: str,
    value: float | None,
    limit: float,
    proven: bool = True,
    *,
    missed: Result = Result.FAIL,
    absent: Result = Result.UNPROVEN,
) -> Check:
    """Little evidence is enough to fail, but a pass must be `proven`."""
    if value is None:
        return Check(name, None, limit, absent)
    is_kept = value >= limit if _CHECKS[name][2] else value <= limit
    return Check(name, value, limit, (Result.PASS if proven else Result.UNPROVEN) if is_kept else missed)


def _worst(values: Iterable[float | None]) -> float | None:
    return max((each for each in values if each is not None), default=None)
