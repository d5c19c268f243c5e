"""Finds the places where localization was weak, and says what would help at each."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from fleet.arrays import Bools, Floats, Ints
from fleet.maps.site_map import SiteMap
from fleet.states import State
from fleetloc.commissioning.acceptance.drive import NO_DATA, Drive
from fleetloc.commissioning.acceptance.limits import BOUND_SHARE, MIN_MATCH, Limits
from fleetloc.commissioning.acceptance.reference import Comparison
from fleetloc.commissioning.acceptance.reflector_places import ReflectorPlanner
from fleetloc.commissioning.acceptance.units import length

MAX_SPOTS = 10  # More would not be read, and most of them share a cause.
_PAUSE_S = 2.0  # Trouble that returns within this time is the same trouble,
_NEAR_M = 3.0  # and so is trouble of one kind within this distance.
_STANDS_OUT = 1.3  # A bound within its limit is worth a word from this many times the median.
_MUCH = 0.25  # Trouble on this share of a drive may travel with the vehicle.
_TURN_RAD = 1.0  # Until the vehicle has turned, its bound allows for a scanner that is out of place.
_MAX_NEED_M = 1.0  # A brief bound of many metres must not outweigh a long stretch.

_CHECK_VEHICLE = "Check the vehicle with fleetloc inspect and fleetloc calibrate."
# The kinds of weak spot, the gravest first: what happened, and what to do.
_KINDS = {
    "over_bound": (
        "The true error exceeded the bound",
        f"The pose was trusted too much, or the reference is off. {_CHECK_VEHICLE} Then check the map here.",
    ),
    "lost": (
        "The vehicle was lost",
        f"If the surroundings have changed, map them again. {_CHECK_VEHICLE}",
    ),
    "ambiguous": (
        "The place was in doubt",
        "A reflector would tell this place from those that look like it.",
    ),
    "jump": (
        "The pose jumped",
        "One of the two poses was wrong. Look for wheel slip, and check the map here.",
    ),
    "no_data": ("The recording is silent", "Check the sensors' drivers, their network and the recorder."),
    "error": ("The error was over its limit", f"{_CHECK_VEHICLE} Then compare the map with the survey here."),
    "odometry_only": (
        "Only dead reckoning carried the pose",
        "Check that the scanner was running and had a free view, and that the map covers this place.",
    ),
    "bound": ("The bound was over its limit", "Too little in view pins the pose, or the wheels slipped."),
    "match": ("Most of the scan was not on the map", "Clear the clutter, or map this place again."),
    "weakest": ("The bound was widest here, though within its limit", "These limits need no action here."),
}
_HELPED_BY_REFLECTORS = ("ambiguous", "bound", "weakest")


@dataclass(frozen=True)
class WeakSpot:
    """A weak spot is one kind of trouble at one place, on one or more passes."""

    kind: str
    x: float  # Where it was worst, or where the last drivable pose was.
    y: float
    at_s: float
    duration_s: float
    passes: int
    finding: str
    advice: str
    reflectors: list[tuple[float, float]]  # Where to put them, the most helpful first.


def find_weak_spots(
    drive: Drive, site_map: SiteMap, comparison: Comparison | None, limits: Limits
) -> tuple[list[WeakSpot], int]:
    """Returns the gravest spots, and how many there are in all."""
    if not drive.driving.any():
        return [], 0  # Without a trusted pose, no trouble has a place.
    # The pose of a lost vehicle is no place to send anyone to.
    places = drive.pose[np.maximum.accumulate(np.arange(len(drive.pose)) * drive.drivable)]
    found = [
        (rank, kind, passes, badness)
        for kind, (marked, badness) in _troubles(drive, comparison, limits).items()
        for rank, passes in enumerate(_by_place(drive, places, marked & drive.judged, badness))
        if kind != "weakest" or rank == 0
    ]
    # Every kind gets a line before any gets a second.
    shown = sorted(found, key=lambda each: each[0])[:MAX_SPOTS]
    is_general = np.mean(drive.bound_m[drive.driving] > limits.max_bound_m) > _MUCH
    planner, spots = ReflectorPlanner(site_map, drive.pose[drive.driving, :2]), []
    for _, kind, passes, badness in sorted(shown, key=lambda each: list(_KINDS).index(each[1])):
        rows = np.concatenate(passes)
        worst, (finding, advice) = rows[badness[rows].argmax()], _KINDS[kind]
        reflectors: list[tuple[float, float]] = []
        if kind in ("over_bound", "error", "bound", "weakest"):
            finding += f": up to {length(badness[worst])}"
        elif reasons := Counter(filter(None, (drive.reasons[each] for each in rows))):
            finding += f": {reasons.most_common(1)[0][0]}"
        if kind == "bound" and is_general:
            advice += f" As it is so on much of the drive, the cause may be on board. {_CHECK_VEHICLE}"
        elif kind in ("bound", "weakest") and np.ptp(drive.pose[: worst + 1, 2]) < _TURN_RAD:
            advice += " Self-calibration may not have settled yet: try a drive that begins with two turns."
        if kind in _HELPED_BY_REFLECTORS:
            reflectors, caveat = _reflectors(planner, places[rows], drive.bound_m[rows])
            advice += caveat
        x, y = places[worst, :2].tolist()
        at_s, duration_s = float(drive.at_s[worst]), float(drive.seconds[rows].sum())
        spots.append(WeakSpot(kind, x, y, at_s, duration_s, len(passes), f"{finding}.", advice, reflectors))
    return spots, len(found)


def _reflectors(
    planner: ReflectorPlanner, poses: Floats, bounds_m: Floats
) -> tuple[list[tuple[float, float]], str]:
    """Returns places for reflectors, and what the advice must add about them."""
    need = np.minimum(bounds_m, _MAX_NEED_M)
    if places := planner.propose(poses, need):
        return places, ""
    if places := planner.propose(poses, need, on_stock=True):  # A map cannot tell an upright from its loads.
        return (
            places,
            " The map shows no wall or post in view, so use the rack upright nearest to each place.",
        )
    return [], " Nothing on the map is near enough to carry a reflector."


def _troubles(drive: Drive, comparison: Comparison | None, limits: Limits) -> dict[str, tuple[Bools, Floats]]:
    """Returns for each kind of trouble the rows that have it, and how bad each row is."""
    first, localized = -drive.at_s, drive.is_in(State.LOCALIZED)
    settled = localized & ~drive.run_in
    troubles = {
        "lost": (drive.is_in(State.LOST), first),
        "ambiguous": (drive.is_in(State.AMBIGUOUS, State.STARTING), first),
        "jump": (drive.jumps, first),
        "no_data": (drive.is_in(NO_DATA), first),
        "odometry_only": (drive.is_in(State.ODOMETRY_ONLY), first),
        "bound": (settled & (drive.bound_m > limits.max_bound_m), drive.bound_m),
        "match": (localized & (drive.best_match < MIN_MATCH / 2), -drive.best_match),
    }
    if comparison:
        is_off = comparison.covered & (comparison.error_m > limits.max_error_m) & ~comparison.over_bound
        troubles["over_bound"] = comparison.over_bound, comparison.error_m
        troubles["error"] = is_off, comparison.error_m
    if settled.any() and not troubles["bound"][0].any():
        usual_m, wide_m = np.quantile(drive.bound_m[settled], [0.5, BOUND_SHARE])
        troubles["weakest"] = settled & (drive.bound_m >= max(wide_m, _STANDS_OUT * usual_m)), drive.bound_m
    return troubles


def _by_place(drive: Drive, places: Floats, marked: Bools, badness: Floats) -> list[list[Ints]]:
    """Splits the marked rows into passes, and groups those by place. The longest trouble comes first."""
    rows = np.flatnonzero(marked)
    groups: list[list[Ints]] = []
    centres: list[Floats] = []
    for one in np.split(rows, np.flatnonzero(np.diff(drive.at_s[rows]) > _PAUSE_S) + 1) if len(rows) else []:
        centre = places[one[badness[one].argmax()], :2]
        distances_m = np.linalg.norm(np.reshape(centres, (-1, 2)) - centre, axis=1)
        if (distances_m <= _NEAR_M).any():
            groups[distances_m.argmin()].append(one)
        else:
            groups.append([one])
            centres.append(centre)
    return sorted(groups, key=lambda passes: -sum(drive.seconds[each].sum() for each in passes))
