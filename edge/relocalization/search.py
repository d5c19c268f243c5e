"""The search of the walls: every place at which one scan lies about as well as at the best.

Branch and bound lists the poses at which enough beams end on the map. The beam likelihood then picks the ones
that are worth matching, and judges the matches.
"""

import math
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.estimate import DECISIVE_NATS, PLACE_M, PLACE_RAD, Likelihood, log_places
from edge.maps.search_index import SearchIndex
from edge.matching.likelihood import HIT_NATS, MISS_NATS, likelihood, rough_totals
from edge.matching.matcher import PLAIN, Fit, Match, match
from edge.relocalization.branching import Peaks, Tree
from edge.scan.points import pieces
from edge.scan.sweep import Sigmas
from fleet.arrays import Floats
from fleet.geometry import Pose, Region
from fleet.kernel import kernel

MIN_POINTS = 20  # Fewer returns fit almost anywhere.
# These limit the work, which is counted in look-ups of the tables. A search that hits a limit is incomplete.
BOUND_POINTS, MATCH_POINTS = 64, 400
MAX_CANDIDATES, MAX_MATCHES, MAX_LOOKUPS = 64, 2500, 1_000_000_000
LOOKUPS_PER_S = 3e8  # About what one core does.
_LOOKUPS_PER_BEAM, _LOOKUPS_PER_MATCH = 100, 100_000
FIRST_FIT, FIT_STEP = 0.88, 0.12  # Good fits are cheap to find, and say how much further to look.
MIN_FIT = 0.45  # With a smaller share of its beams on the map, a place fits no better than a look-alike.
FIT_SLACK = 0.05  # That share is taken from a sample, on whole cells, and may be off by this much.
PEAK_SIGMAS = Sigmas(0.1, 0.025)  # of a pose that is right to the nearest cell


class Candidate(NamedTuple):
    match: Match
    likelihood: Likelihood


class Located(NamedTuple):
    candidates: list[Candidate]  # Distinct places that the scan does not rule out, best first.
    complete: bool  # False if more places fit than are listed, or a limit of the work was hit.
    lookups: int = 0
    places_nats: float = 0.0  # The logarithm of the number of places that were searched.

    @property
    def only(self) -> Match | None:
        """The match, if there is just one place and it is pinned in all directions."""
        is_alone = self.complete and len(self.candidates) == 1 and self.candidates[0].match.pinned == 3
        return self.candidates[0].match if is_alone else None

    @property
    def sure(self) -> Match | None:
        """The only match, if it also fits better than chance allows among so many places."""
        if self.only is None:
            return None
        fit = self.candidates[0].likelihood
        return self.only if fit.total - fit.off_map > self.places_nats + DECISIVE_NATS else None


def places_nats(area_m2: float, near: Region | None) -> float:
    """The logarithm of the number of places of a map with this area that lie in a region."""
    return (
        log_places(min(area_m2, math.pi * near.radius_m**2), near.turn_rad) if near else log_places(area_m2)
    )


def search(
    index: SearchIndex,
    points: Floats,
    *,
    near: Region | None = None,
    fit: Fit = PLAIN,
    least_nats: float = -math.inf,
    max_lookups: int = MAX_LOOKUPS,
) -> Located:
    """Where de-skewed points may have been seen from, within `near` and with at least a given likelihood."""
    if len(points) < MIN_POINTS:
        return Located([], complete=False)
    found = _Matches(index, points, near, fit, least_nats)
    tree = Tree(index, spread(found.beams, BOUND_POINTS)[:, pt.PX : pt.PY + 1], near)
    least_fit = max(FIRST_FIT, found.least_fit)
    while True:
        peaks = tree.peaks(least_fit, max_lookups - found.lookups)
        finished = found.refine(peaks) and peaks.finished
        if not finished or least_fit <= found.least_fit:
            break
        least_fit = max(least_fit - FIT_STEP, found.least_fit)
    candidates = found.distinct(MAX_CANDIDATES + 1)
    complete = finished and len(candidates) <= MAX_CANDIDATES
    return Located(candidates[:MAX_CANDIDATES], complete, found.lookups, places_nats(index.area_m2, near))


def spread(points: Floats, count: int) -> Floats:
    """At most `count` of the points, evenly picked."""
    if len(points) <= count:
        return points
    return points[np.linspace(0, len(points) - 1, count).round().astype(np.int64)]


class _Matches:
    """The matches made so far from the peaks of one scan."""

    def __init__(
        self, index: SearchIndex, points: Floats, near: Region | None, fit: Fit, least: float
    ) -> None:
        self.beams, self.lookups = pieces(points), 0
        self._field, self._points, self._near, self._fit = (
            index.field,
            spread(points, MATCH_POINTS),
            near,
            fit,
        )
        self._starts, self._tried = np.empty((MAX_MATCHES, 3)), 0
        self._candidates: list[Candidate] = []
        self._least_nats = self._asked_nats = least
        self._asked_fit = min(
            (least / len(self.beams) - MISS_NATS) / (HIT_NATS - MISS_NATS) - FIT_SLACK, 0.95
        )
        self._best: tuple[float, Likelihood] | None = None  # The best place's share of beams on the map, too.
        self._screened = 1.0 + 1e-9  # Peaks that fit this well have been looked at.

    @property
    def least_fit(self) -> float:
        """The share of the beams that must lie on the map for a place to matter, at the least."""
        if self._best is None:
            return max(self._asked_fit, MIN_FIT)
        fit, best = self._best
        span_nats = best.perfect * (1 - MISS_NATS / HIT_NATS)  # From no beam on the map to all.
        shortfall = (best.chance + DECISIVE_NATS - best.through) / span_nats
        return max(fit - shortfall - FIT_SLACK, self._asked_fit, MIN_FIT)

    def refine(self, peaks: Peaks) -> bool:
        """Matches the peaks that could matter. False if the work ran out before they did."""
        poses, fits = peaks.poses[peaks.fits < self._screened], peaks.fits[peaks.fits < self._screened]
        self._screened = float(peaks.fits.min(initial=self._screened))
        self.lookups += peaks.lookups + len(poses) * len(self.beams) * _LOOKUPS_PER_BEAM
        hopes, off_map = rough_totals(self._field, self.beams, poses)
        order = np.argsort(-hopes, kind="stable")
        order = order[hopes[order] > off_map[order]]
        poses, hopes, fits = poses[order], hopes[order], fits[order]
        at = next_apart(poses, 0, self._starts[: self._tried])
        while at < len(poses) and hopes[at] >= self._least_nats:
            if self._tried == MAX_MATCHES:
                return False
            self._starts[self._tried] = poses[at]
            self._tried, self.lookups = self._tried + 1, self.lookups + _LOOKUPS_PER_MATCH
            self._add(
                match(self._field, self._points, Pose(*poses[at].tolist()), PEAK_SIGMAS, self._fit), fits[at]
            )
            at = next_apart(poses, at + 1, self._starts[: self._tried])
        return True

    def _add(self, found: Match, share: float) -> None:
        near, fit = self._near, likelihood(self._field, self.beams, found.pose)
        if near and not Region(near.centre, near.radius_m + PLACE_M, near.turn_rad + PLACE_RAD).holds(
            found.pose
        ):
            return
        # Only the best must beat a look-alike. In a restocked site, the true place can fall short by chance.
        self._candidates.append(Candidate(found, fit))
        if fit.total > fit.off_map and (self._best is None or fit.total > self._best[1].total):
            self._best = share, fit
            self._least_nats = max(fit.total - fit.chance - DECISIVE_NATS, self._asked_nats)

    def distinct(self, count: int) -> list[Candidate]:
        ranked = [it for it in self._candidates if self._best and it.likelihood.total >= self._least_nats]
        ranked.sort(key=lambda each: -each.likelihood.total)
        poses = np.array([each.match.pose for each in ranked])
        kept: list[int] = []
        at = 0
        while at < len(ranked) and len(kept) < count:
            kept.append(at)
            at = next_apart(poses, at + 1, poses[kept], 1.0)
        return [ranked[at] for at in kept]


@kernel
def next_apart(poses: Floats, first: int, taken: Floats, places: float = 0.5) -> int:
    """The number of the next pose that is more than so many places from all `taken`, or that of all poses."""
    for i in range(first, len(poses)):
        for j in range(len(taken) - 1, -1, -1):
            squared = (poses[i, 0] - taken[j, 0]) ** 2 + (poses[i, 1] - taken[j, 1]) ** 2
            is_close = squared < (places * PLACE_M) ** 2
            if is_close and math.cos(poses[i, 2] - taken[j, 2]) > math.cos(places * PLACE_RAD):
                break
        else:
            return i
    return len(poses)
