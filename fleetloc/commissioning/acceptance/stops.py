"""Finds where the vehicle stood, and measures how closely its visits to each place agree."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edge.estimate import PLACE_M, PLACE_RAD, same_place
from fleet.arrays import Floats
from fleet.geometry import Pose, wrap
from fleetloc.commissioning.acceptance.drive import Drive
from fleetloc.commissioning.acceptance.limits import MIN_VISITS
from fleetloc.commissioning.acceptance.reference import Comparison
from fleetloc.commissioning.acceptance.stop_survey import SurveyedStop

STAND_S = 1.0  # The vehicle stands if, for this long,
_STILL = np.array([0.03, 0.03, 0.02])  # its x, y and yaw stay within these ranges, which allow for jitter.
_LOOK_EVERY_S = 0.1


class _Visit(NamedTuple):
    """A visit is the stillest second between coming to a place and leaving it."""

    rows: slice
    pose: Pose
    unrest: float  # The largest share of the ranges in _STILL that the pose used.


@dataclass(frozen=True)
class Stop:
    """A stop is a place that was surveyed, or at which the vehicle stood more than once."""

    name: str
    x: float
    y: float
    surveyed: bool
    visits: int
    judged: bool = False  # Whether its spread counts towards the verdict.
    spread_m: float | None = None  # The furthest that a visit lies from the mean of all.
    spread_of: str | None = None  # "estimate", or "error" if a reference says where the vehicle truly stood.
    heading_spread_rad: float | None = None
    error_m: float | None = None  # That of the worst visit, against the survey.
    heading_error_rad: float | None = None
    offsets_m: list[list[float]] = field(default_factory=list)  # Of each visit from their mean: x and y.


def find_stops(drive: Drive, survey: Sequence[SurveyedStop], comparison: Comparison | None) -> list[Stop]:
    """Returns every surveyed stop, and then the other places that were visited more than once."""
    at_marks: dict[SurveyedStop, list[_Visit]] = {each: [] for each in survey}
    elsewhere: list[list[_Visit]] = []
    for visit in _visits(drive):
        mark = min(survey, key=lambda each: _mismatch(each, visit.pose), default=None)
        if mark and _mismatch(mark, visit.pose) <= 1:
            at_marks[mark].append(visit)
        elif known := next((each for each in elsewhere if same_place(each[0].pose, visit.pose)), None):
            known.append(visit)
        else:
            elsewhere.append([visit])
    stops = [_measured(mark.id, visits, mark, True, drive, comparison) for mark, visits in at_marks.items()]
    for number, visits in enumerate((each for each in elsewhere if len(each) > 1), 1):
        # A survey names the places that matter. Elsewhere the vehicle may only have waited.
        stops.append(_measured(f"Place {number}", visits, None, not survey, drive, comparison))
    return stops


def _visits(drive: Drive) -> list[_Visit]:
    firsts = np.unique(drive.at_s // _LOOK_EVERY_S, return_index=True)[1]
    lasts = np.searchsorted(drive.at_s, drive.at_s[firsts] + STAND_S)
    firsts, lasts = firsts[lasts < len(drive.at_s)], lasts[lasts < len(drive.at_s)]
    may_stand = (np.abs(drive.pose[lasts] - drive.pose[firsts]) <= _STILL).all(axis=1)
    visits: list[_Visit] = []
    since, stay = 0, 0  # The row from which the vehicle has not left, and the first visit of that stay.
    for first, last in zip(firsts[may_stand].tolist(), lasts[may_stand].tolist(), strict=True):
        rows = slice(first, last + 1)
        unrest = float((np.ptp(drive.pose[rows], axis=0) / _STILL).max())
        if unrest > 1 or not drive.driving[rows].all():
            continue
        visit = _Visit(rows, Pose(*drive.pose[rows].mean(axis=0).tolist()), unrest)
        way = drive.pose[since : first + 1, :2][drive.drivable[since : first + 1]]
        if np.hypot(*(way - visit.pose[:2]).T).max() > PLACE_M:
            stay = len(visits)
        since = first
        twin = next((at for at in range(stay, len(visits)) if same_place(visits[at].pose, visit.pose)), None)
        if twin is None:
            visits.append(visit)
        elif (
            unrest < visits[twin].unrest
            or (np.abs(np.subtract(visit.pose, visits[twin].pose)) > _STILL).any()
        ):
            visits[twin] = visit  # If it moved up after a pause, the later place is the one that it wanted.
    return visits


def _mismatch(mark: SurveyedStop, pose: Pose) -> float:
    """Returns how far a pose is from a mark, where 1 is the furthest that is still the same place."""
    turn_rad = 0.0 if mark.yaw is None else abs(wrap(pose.yaw - mark.yaw))
    return max(pose.distance(Pose(mark.x, mark.y)) / PLACE_M, turn_rad / PLACE_RAD)


def _measured(
    name: str,
    visits: list[_Visit],
    mark: SurveyedStop | None,
    matters: bool,
    drive: Drive,
    comparison: Comparison | None,
) -> Stop:
    if mark and not visits:
        return Stop(name, mark.x, mark.y, surveyed=True, visits=0)
    poses = np.array([each.pose for each in visits])
    x, y = (mark.x, mark.y) if mark else poses[:, :2].mean(axis=0).tolist()
    errors = _errors(visits, drive, comparison)
    scatter = poses - poses[0] if errors is None else errors - errors[0]
    scatter[:, 2] = [wrap(each) for each in scatter[:, 2]]
    scatter -= scatter.mean(axis=0)
    is_repeated, turn_rad = len(visits) > 1, float(np.abs(scatter[:, 2]).max())
    yaw = mark.yaw if mark else None
    return Stop(
        name,
        x,
        y,
        surveyed=mark is not None,
        visits=len(visits),
        judged=matters and len(visits) >= MIN_VISITS,
        spread_m=float(np.hypot(*scatter[:, :2].T).max()) if is_repeated else None,
        spread_of=("estimate" if errors is None else "error") if is_repeated else None,
        # A mark without a yaw may be approached from any side.
        heading_spread_rad=turn_rad if is_repeated and turn_rad <= PLACE_RAD else None,
        error_m=float(np.hypot(*(poses[:, :2] - (x, y)).T).max()) if mark else None,
        heading_error_rad=None if yaw is None else max(abs(wrap(each.pose.yaw - yaw)) for each in visits),
        offsets_m=scatter[:, :2].round(6).tolist(),
    )


def _errors(visits: list[_Visit], drive: Drive, comparison: Comparison | None) -> Floats | None:
    """Returns each visit's offset from the reference, or None unless the reference saw them all."""
    if comparison is None or comparison.is_copy:
        return None
    stamps = [drive.stamp[each.rows] for each in visits]
    offsets = [comparison.offset_between(each.min(), each.max()) for each in stamps]
    return None if any(each is None for each in offsets) else np.array(offsets)
