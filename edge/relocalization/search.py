"""Global localization: every place that one scan fits, and whether one of them stands clear."""

import math
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.maps.search_index import SearchIndex
from edge.matching.matcher import PLAIN, Fit, Match, match
from edge.matching.residuals import FULL_SCORE_M
from edge.relocalization.branching import Peaks, Tree
from edge.relocalization.screening import shares_seen_through
from edge.scan.sweep import Sigmas
from fleet.arrays import Floats
from fleet.geometry import Pose, Region
from fleet.kernel import kernel

MIN_POINTS = 20  # Fewer returns fit almost anywhere.
BOUND_POINTS, MATCH_POINTS = 64, 400  # More cost time and tell little more.
MAX_CANDIDATES = 64
MAX_LOOKUPS = 1_000_000_000  # The work bound, with MAX_MATCHES: some seconds of one core.
MAX_MATCHES = 2500
FIRST_FIT, FIT_STEP = 0.88, 0.12  # Good fits are cheap to find, and say how much further to look.
THROUGH_COST = 1.0  # A beam through a wall costs this much more than one that ends on clutter.
ROUGH_THROUGH_COST = 0.6  # Less before the match, which may yet move some beams past a corner.
MIN_MERIT = 0.52  # With no place this good the scan is not found: half of a scan fits in many places.
SURE_MERIT = 0.55  # Below this a place is not believed even without a rival.
SURE_THROUGH_COST = 2.0  # Counted on top there: beams through walls are what gives a look-alike away.
SAME_M, SAME_RAD = 0.3, 0.1  # Poses this close are one place.
PEAK_SIGMAS = Sigmas(0.1, 0.025)


class Located(NamedTuple):
    candidates: list[Match]  # Distinct places that the scan does not rule out, best first.
    sure: bool  # The first stands clear of all others and is pinned in all directions.
    complete: bool  # False if more places fit than are listed, or the work bound was hit.


def merit(found: Match) -> float:
    """How well a scan bears a pose out: 1 at best. Compare only matches of one scan with one `Fit`."""
    return (found.explained + found.score) / 2 - THROUGH_COST * found.seen_through


def least_plausible_merit(best: float) -> float:
    """The least merit of a place that the best one does not rule out. A poor best rules out less."""
    return best - 0.04 - 0.15 * (1 - best)


def search(
    index: SearchIndex,
    points: Floats,
    *,
    near: Region | None = None,
    fit: Fit = PLAIN,
    max_lookups: int = MAX_LOOKUPS,
) -> Located:
    """Where de-skewed points may have been seen from. With `near`, no place outside it is considered."""
    if len(points) < MIN_POINTS:
        return Located([], sure=False, complete=False)
    tree = Tree(index, _telling(points)[:, pt.PX : pt.PY + 1], near)
    places = _Places(index, _spread(points, MATCH_POINTS), near, fit)
    least_fit = FIRST_FIT
    while True:
        peaks = tree.peaks(least_fit, max_lookups)
        max_lookups -= peaks.lookups
        finished = places.refine(peaks) and peaks.finished
        if not finished or least_fit <= places.least_merit:
            break
        least_fit = max(least_fit - FIT_STEP, places.least_merit)
    candidates = places.distinct(MAX_CANDIDATES + 1)
    complete = finished and len(candidates) <= MAX_CANDIDATES
    sure = complete and len(candidates) == 1 and _convinces(candidates[0])
    return Located(candidates[:MAX_CANDIDATES], sure, complete)


def _convinces(found: Match) -> bool:
    return found.pinned == 3 and merit(found) - SURE_THROUGH_COST * found.seen_through >= SURE_MERIT


def _telling(points: Floats) -> Floats:
    """A sample in which points have the say that they have in `merit`, so that its fit stands for that."""
    says = np.minimum(points[:, pt.RANGE] / FULL_SCORE_M, 1.0)
    shares = np.cumsum(says / says.sum() + 1 / len(points)) / 2
    return points[np.searchsorted(shares, (np.arange(BOUND_POINTS) + 0.5) / BOUND_POINTS)]


def _spread(points: Floats, count: int) -> Floats:
    if len(points) <= count:
        return points
    return points[np.linspace(0, len(points) - 1, count).round().astype(np.int64)]


class _Places:
    """The matches made so far from the peaks of one scan."""

    def __init__(self, index: SearchIndex, points: Floats, near: Region | None, fit: Fit) -> None:
        self._field, self._points, self._near, self._fit = index.field, points, near, fit
        self._starts, self._tried = np.empty((MAX_MATCHES, 3)), 0
        self._matches: list[Match] = []
        self.best = 0.0

    @property
    def least_merit(self) -> float:
        return least_plausible_merit(self.best) if self.best >= MIN_MERIT else MIN_MERIT

    def refine(self, peaks: Peaks) -> bool:
        """False if the work ran out before the peaks that matter did."""
        through = shares_seen_through(self._field, _spread(self._points, BOUND_POINTS), peaks.poses)
        hopes = peaks.fits - ROUGH_THROUGH_COST * through
        order = np.argsort(-hopes, kind="stable")
        poses, hopes = peaks.poses[order], hopes[order]
        at = next_apart(poses, 0, self._starts[: self._tried])
        while at < len(poses) and hopes[at] >= self.least_merit:
            if self._tried == MAX_MATCHES:
                return False
            self._starts[self._tried] = poses[at]
            self._tried += 1
            found = match(self._field, self._points, Pose(*poses[at].tolist()), PEAK_SIGMAS, self._fit)
            if merit(found) >= least_plausible_merit(max(self.best, MIN_MERIT)) and self._is_near(found.pose):
                self._matches.append(found)
                self.best = max(self.best, merit(found))
            at = next_apart(poses, at + 1, self._starts[: self._tried])
        return True

    def _is_near(self, pose: Pose) -> bool:
        if self._near is None:
            return True
        centre, radius_m, turn_rad = self._near
        return Region(centre, radius_m + SAME_M, turn_rad + SAME_RAD).holds(pose)

    def distinct(self, count: int) -> list[Match]:
        ranked = sorted((m for m in self._matches if merit(m) >= self.least_merit), key=merit, reverse=True)
        poses = np.array([each.pose for each in ranked])
        kept: list[int] = []
        at = 0
        while at < len(ranked) and len(kept) < count:
            kept.append(at)
            at = next_apart(poses, at + 1, poses[kept])
        return [ranked[at] for at in kept]


@kernel
def next_apart(poses: Floats, first: int, taken: Floats) -> int:
    """The number of the next pose that is at none of the `taken` places, or of all poses."""
    for i in range(first, len(poses)):
        for j in range(len(taken) - 1, -1, -1):
            squared = (poses[i, 0] - taken[j, 0]) ** 2 + (poses[i, 1] - taken[j, 1]) ** 2
            if squared < SAME_M**2 and math.cos(poses[i, 2] - taken[j, 2]) > math.cos(SAME_RAD):
                break
        else:
            return i
    return len(poses)
