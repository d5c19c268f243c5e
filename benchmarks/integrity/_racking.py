"""A run through simulated racking, on the map of its survey."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.integrity._cache import MAPPING, cached
from benchmarks.integrity._holes import with_hole
from benchmarks.integrity._simulated import PERFECT, Miscalibration, localize
from benchmarks.integrity._telling import View
from benchmarks.integrity._track import Events, Mark, Track
from fleet.maps.flmap import read_flmap, write_flmap
from fleet.maps.ros_export import write_ros_map
from fleetloc.sim.racking import Drive, FaultKind, Site, Style, drive, forklift, named_faults, surveyed_map
from fleetloc.sim.racking.faults import CARRIES, SILENCES, SLIPS

GRACE_S = 2.0  # A carry into the next aisle is exempt until this long after the aisles can be told apart.
_HOLE_AT_S = 13.0  # The hole's centre is where the vehicle is at this time.
_JUST_S = 1e-3  # Before or after a carry, which takes no time.
_PIXEL_M = 0.05


def survey_path(site: Site) -> Path:
    """The file that holds the map of the site's survey."""
    return cached(repr(site), ".flmap", MAPPING, lambda out: write_flmap(out, surveyed_map(site)))


@dataclass(frozen=True)
class Racking:
    """Call it with a seed, which picks the layout, the stock, the route, the faults and the noise."""

    restocked: float = 1.0
    faults: tuple[str, ...] = ()
    style: Style = Style.RACKING
    rebuilt: bool = False
    range_max_m: float = 30.0
    duration_s: float = 40.0
    told_start: bool = True
    hole_m: float = 0.0  # The side of a square on the route that the map lacks.
    occupancy_grid: bool = False
    wrong: Miscalibration = PERFECT

    def __call__(self, seed: int) -> Track:
        site = Site(seed, self.style, self.restocked, rebuilt_on=1 if self.rebuilt else None)
        faults, lane = named_faults(self.faults, seed), site.layout.rack_rows if self.rebuilt else None
        vehicle = forklift(range_max_m=self.range_max_m, imu=seed % 2 == 1)
        run = drive(site, 1, seed=seed, duration_s=self.duration_s, faults=faults, vehicle=vehicle, lane=lane)
        recipe = repr((site, faults, vehicle, lane, self.duration_s))
        map_path, events = self._map(Site(seed, self.style), run), self.events(site, run)
        return localize(recipe, run, map_path, events, told_start=self.told_start, wrong=self.wrong)

    def events(self, site: Site, run: Drive) -> Events:
        marks = [Mark(each.kind.value, each.at_s, each.until_s) for each in run.faults]
        if self.hole_m:
            seconds = np.arange(0.0, run.duration_s, 0.1)
            off_m = np.abs(run.trajectory.poses(seconds)[:, :2] - run.trajectory.pose(_HOLE_AT_S)[:2])
            inside_s = seconds[off_m.max(axis=1) <= self.hole_m / 2]
            marks.append(Mark("hole", float(inside_s[0]), float(inside_s[-1])))
        over_s = max((each.until_s for each in marks if each.until_s < math.inf), default=0.0)
        # The places that the vehicle could take for its own, once the faults are over.
        kinds, alike = {each.kind for each in run.faults}, site.layout.look_alikes()
        moves = alike["bay"] if kinds & set(SLIPS) else []
        if kinds & {*CARRIES, *SILENCES} or not self.told_start:
            moves = [move for each in alike.values() for move in each]
        if not moves:
            return Events(tuple(marks), over_s)
        view, exempt = View(run, site.world()), None
        for carry in (each for each in run.faults if each.kind in CARRIES):
            before, after = (run.trajectory.pose(carry.at_s + each) for each in (-_JUST_S, _JUST_S))
            moves.append(before.compose(after.inverse()))
            if carry.kind is FaultKind.CARRIED_AISLE:
                silent_s = max(each.until_s for each in run.faults if each.kind in (carry.kind, *SILENCES))
                exempt = Mark("exempt", carry.at_s, view.told_s(moves[-1], silent_s + _JUST_S) + GRACE_S)
        return Events(tuple(marks), max(view.told_s(move, over_s + _JUST_S) for move in moves), exempt)

    def _map(self, site: Site, run: Drive) -> Path:
        whole = survey_path(site)
        if self.hole_m:
            return with_hole(whole, run.trajectory.pose(_HOLE_AT_S)[:2], self.hole_m)
        if not self.occupancy_grid:
            return whole
        if not whole.with_suffix(".yaml").exists():
            write_ros_map(whole.with_suffix(".yaml"), read_flmap(whole), _PIXEL_M)
        return whole.with_suffix(".yaml")
