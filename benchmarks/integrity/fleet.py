"""What the fleet's map is worth after two months: a new vehicle on it, beside one on the frozen map."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.integrity._fleet import keep_map, round_drive, round_lanes
from benchmarks.integrity._racking import survey_path
from benchmarks.table import Row
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from fleet.arrays import Floats
from fleet.maps.flmap import read_flmap
from fleet.maps.site_map import SiteMap
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleetloc.sim.racking import Drive, Site, drive

DAYS, REBUILT_ON = 60, 30
MAX_RATIO = 1.2
PLACES = (
    "among the rebuilt racks",
    "beside a rack that was taken down",
    "in an aisle that the fleet left out",
)
_NEW_VEHICLES = (2, 3)  # These are the numbers of the scored rounds. The fleet drives 0 and 1.
_SETTLED_S = 2.0
_IN_LANE_M = 0.5
_LEFT_OUT_S = 20.0  # In this time a drive stays in its first aisle.


class Result(NamedTuple):
    """Each array has a row for each pose: the index of its place in PLACES, its error, and 1 if localized."""

    first_day: Floats
    frozen: Floats
    kept: Floats
    days: int
    versions: int
    approvals: int


class Comparison(NamedTuple):
    name: str
    title: str
    restocked: float  # This share of the pallet places is filled anew each night.

    def run(self, seed: int) -> Result:
        site = Site(seed, restocked=self.restocked, rebuilt_on=REBUILT_ON)
        surveyed = read_flmap(survey_path(Site(seed)))
        kept, *counts = keep_map(site, surveyed, DAYS)
        poses = _poses(site, surveyed, 1), _poses(site, surveyed, DAYS), _poses(site, kept, DAYS)
        return Result(*poses, *counts)

    def rows(self, results: Sequence[Result], label: str) -> Iterator[Row]:
        first, frozen, kept = (np.vstack([each[column] for each in results]) for column in range(3))
        first_m, title = _rms_m(first), f"`{self.name}`{label}"
        for number, place in [(None, self.title), *enumerate(PLACES)]:
            ours, theirs = (each if number is None else each[each[:, 0] == number] for each in (kept, frozen))
            limit = MAX_RATIO if number in (None, 0) else math.inf
            yield Row(
                f"{title}: {place}",
                "simulated",
                f"{MAX_RATIO} times day 1; " * (limit < math.inf) + "no worse than frozen",
                f"{_figures(ours)}, {_rms_m(ours) / first_m:.2f} times day 1's {1000 * first_m:.1f} mm; "
                f"frozen {_figures(theirs)}",
                _rms_m(ours) <= min(limit * first_m, _rms_m(theirs)),
            )
        days, versions, approvals = np.sum([each[3:] for each in results], axis=0)
        measured = f"{versions} in {days} days of driving, {approvals} for approval"
        yield Row(f"{title}: new versions", "simulated", "", measured)


COMPARISONS = (
    Comparison("fleet-slow", f"day {DAYS} on the fleet's map, 30% restocked each night", 0.3),
    Comparison("fleet-fast", f"day {DAYS} on the fleet's map, all restocked each night", 1.0),
)


def _rms_m(poses: Floats) -> float:
    return float(np.sqrt(np.mean(poses[:, 1] ** 2)))


def _figures(poses: Floats) -> str:
    return f"{1000 * _rms_m(poses):.1f} mm RMS, {poses[:, 2].mean():.1%} localized"


def _poses(site: Site, site_map: SiteMap, day: int) -> Floats:
    """New vehicles drive the fleet's round both ways, and the aisle that is furthest from it."""
    layout, lanes, prepared = site.layout, round_lanes(site), PreparedMap(site_map)
    left_out = max(range(1, layout.rack_rows), key=lambda lane: min(abs(lane - each) for each in lanes))
    rounds = np.vstack([_follow(site, round_drive(site, day, number), prepared) for number in _NEW_VEHICLES])
    in_lane = [np.abs(rounds[:, 0] - layout.lane_y(lane)) < _IN_LANE_M for lane in lanes]
    rounds[:, 0] = np.select(in_lane, [0, 1], -1)
    aside = _follow(site, drive(site, day, seed=site.seed, duration_s=_LEFT_OUT_S, lane=left_out), prepared)
    aside[:, 0] = 2
    return np.vstack([rounds, aside])


def _follow(site: Site, run: Drive, prepared: PreparedMap) -> Floats:
    """Rows of the true y in the hall's frame, the error, and 1 if localized."""
    localizer = Localizer(None, VehicleSettings(), start=run.start, rng=np.random.default_rng(run.seed))
    localizer.set_map(prepared)
    hall_from_map, rows = site.layout.map_from_hall.inverse(), []
    for each in filter(None, map(localizer.process, run.measurements())):
        if each.time > run.start_time + _SETTLED_S:
            truth = run.truth(each.time)
            rows.append(
                (hall_from_map.compose(truth).y, each.pose.distance(truth), each.state is State.LOCALIZED)
            )
    return np.array(rows)
