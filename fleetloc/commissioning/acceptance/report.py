"""Judges a drive: its checks, its stops, its weak spots and the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fleet.arrays import Floats
from fleet.maps.cells import CELL_M
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS
from fleetloc.commissioning.acceptance import checks
from fleetloc.commissioning.acceptance.checks import Check, Result
from fleetloc.commissioning.acceptance.drive import STATES, Drive
from fleetloc.commissioning.acceptance.limits import Limits
from fleetloc.commissioning.acceptance.reference import Comparison, compare
from fleetloc.commissioning.acceptance.stop_survey import SurveyedStop
from fleetloc.commissioning.acceptance.stops import Stop, find_stops
from fleetloc.commissioning.acceptance.weak_spots import WeakSpot, find_weak_spots

VISITED_M = 2.0  # Floor this close to the track counts as visited: the width of an aisle, or so.
_FLOOR_STEP_CELLS = 4


@dataclass(frozen=True, eq=False)
class Report:
    """A report holds all that is known of one drive. `wording` and `page` put it into words."""

    drive: Drive
    site_map: SiteMap
    limits: Limits
    reference: Floats | None
    comparison: Comparison | None
    checks: dict[str, Check]
    stops: list[Stop]
    weak_spots: list[WeakSpot]
    weak_spots_in_all: int
    floor_share: float | None  # The share of the map's open floor that was visited, if it has any.

    @property
    def verdict(self) -> Result:
        results = {each.result for each in self.checks.values()}
        return next(each for each in Result if each in results)

    @property
    def seconds_by_state(self) -> dict[str, float]:
        """How long the vehicle was in each state, start-up included."""
        seconds = np.bincount(self.drive.state, self.drive.seconds, len(STATES)).tolist()
        return {state: each for state, each in zip(STATES, seconds, strict=True) if each}

    def is_measured(self, name: str) -> bool:
        return name in self.checks and self.checks[name].value is not None


def judge(
    drive: Drive,
    site_map: SiteMap,
    limits: Limits,
    reference: Floats | None = None,
    survey: Sequence[SurveyedStop] = (),
) -> Report:
    comparison = None if reference is None else compare(drive, reference)
    stops = find_stops(drive, survey, comparison)
    made = checks.check_drive(drive, stops, limits)
    if reference is None:
        made += checks.check_without_reference(limits)
    else:
        made += checks.check_reference(drive, comparison, limits)
    made += checks.check_surveyed_stops(stops, limits)
    spots, in_all = find_weak_spots(drive, site_map, comparison, limits)
    by_name, floor_share = {each.name: each for each in made}, _floor_share(drive, site_map)
    return Report(drive, site_map, limits, reference, comparison, by_name, stops, spots, in_all, floor_share)


def _floor_share(drive: Drive, site_map: SiteMap) -> float | None:
    step = _FLOOR_STEP_CELLS
    squares = [
        np.argwhere(tile.free[::step, ::step])[:, ::-1] * step + np.multiply(key, TILE_CELLS)
        for key, tile in site_map.tiles.items()
    ]
    floor = np.vstack([np.zeros((0, 2)), *squares]) * CELL_M
    if not len(floor):
        return None
    track = KDTree(np.unique(drive.pose[drive.drivable, :2].round(1), axis=0))
    return float(np.isfinite(track.query(floor, distance_upper_bound=VISITED_M)[0]).mean())
