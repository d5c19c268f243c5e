"""Follows the pose from scan to scan: one match from the prediction, and more when that one disappoints."""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from edge.maps.dynamic_map import DynamicMap
from edge.maps.field import Field
from edge.matching.matcher import PLAIN, Fit, Match, match
from edge.matching.retry import BETTER, best_retry, retry_starts, widened
from edge.scan.sweep import Sigmas
from fleet.arrays import Floats
from fleet.geometry import Pose

MIN_SIGMA_M, MAX_SIGMA_M = 0.004, 0.06
FINE_THICKNESS_M = 0.0135  # Walls drawn from scans are thinner than this; those of a 5 cm grid are not.
MIN_MAP_SIGMA_M = 0.001
MAX_DEPTH = 1.5  # standard deviations
NOISE_RATE = 0.02  # The fit is learned over about 50 scans,
GOOD_SHARE = 0.5  # from those that the map explains this much of.
# The share of unchanged stock follows the last ten scans or so, within limits that let it change its mind.
STOCK_RATE, STOCK_KEPT = 0.1, (0.02, 0.9)
SCORE_RATE = 0.2  # The expected score follows the last five or so.
DISAPPOINTING = 0.88  # Of the expected score. Below it, other starts are tried.
CONTRADICTION = 0.3  # A displacement puts about as many points behind surfaces as before them.
REGAINED = 0.12  # A match that puts this much more of the scan on what was learned is back on track.
LOST_SHARE = 0.15  # A match that explains less than this has no claim.
# Racks repeat, so where stock has changed the next slot may fit a little better than the true one.
LEAP_M, LEAP_SHARE = 0.4, 0.85  # A match this much further off than its sigmas allow must explain this much.
WIDE_EVERY = 10  # Every so many scans a wide match checks that the close one is not stuck.
# A guess less sure than this gets a grid of starts around it.
UNSURE_M, GRID_M, GRID_RAD = 0.25, (0.0, 0.55, -0.55, 1.1, -1.1), (0.0, 0.22, -0.22)


def is_fine(field: Field) -> bool:
    return field.thickness_m < FINE_THICKNESS_M


class Tracker:
    """One for each scanner."""

    def __init__(self, field: Field) -> None:
        # The error of a map that was drawn from scans is learned slowly and from below. From above, things
        # that have moved would pass for it.
        self._fine, self._from_pixels = is_fine(field), field.from_pixels
        self._beam_variance = PLAIN.sigma_m**2 / 2
        self.map_variance = self._beam_variance if field.from_pixels else MIN_MAP_SIGMA_M**2
        self.fit = PLAIN._replace(map_sigma_m=math.sqrt(self.map_variance))
        self._learned = 0
        self.restart()

    @property
    def beam_fit(self) -> Fit:
        """Without the map's error, which would take in a wrong range too."""
        return Fit(max(math.sqrt(self._beam_variance), MIN_SIGMA_M), self.fit.depth)

    def restart(self) -> None:
        """After the pose was set from outside."""
        self._expected, self._scans = 1.0, 0

    def track(self, maps: DynamicMap, points: Floats, predicted: Pose, step: Pose, sigmas: Sigmas) -> Match:
        """`step` is the predicted motion since the scan before."""
        field, dynamic = maps.field, (maps.pool.grid, maps.pool.surfels)
        best = match(field, points, predicted, sigmas, self.fit, dynamic)
        enough, routine = DISAPPOINTING * self._expected, self._scans % WIDE_EVERY == 0
        self._scans += 1
        if best.score < enough or routine:
            everywhere = routine and sigmas.position_m > UNSURE_M
            starts = _grid(predicted) if everywhere else retry_starts(predicted, step)
            others = (match(field, points, each, widened(sigmas), self.fit, dynamic) for each in starts)
            accepts = partial(_overrules, first=best, predicted=predicted, sigmas=sigmas)
            best = best_retry(best, others, accepts, 1 / BETTER if everywhere else enough)
        self._expected += SCORE_RATE * (best.score - self._expected)
        self._learn(best)
        return best

    def assess(self, maps: DynamicMap, points: Floats, pose: Pose, covariance: Floats) -> Match:
        """As a match, the pose that another tracker found."""
        found = match(maps.field, points, pose, None, self.fit, (maps.pool.grid, maps.pool.surfels))
        self._learn(found)
        rows = np.linalg.inv(np.linalg.cholesky(covariance + 1e-10 * np.eye(3)))
        return found._replace(fix=np.concatenate([pose, rows.ravel()]))

    def _learn(self, found: Match) -> None:
        if found.explained < GOOD_SHARE or found.beam_variance <= 0:
            return
        self._learned += 1
        rate = max(NOISE_RATE, 1 / (self._learned + 0.2))
        self._beam_variance += rate * (found.beam_variance - self._beam_variance)
        rate = rate if self._from_pixels else NOISE_RATE
        self.map_variance += rate * (found.map_variance - self.map_variance)
        sigma_m = min(max(math.sqrt(self._beam_variance + self.map_variance), MIN_SIGMA_M), MAX_SIGMA_M)
        depth = min(max(self.fit.depth + rate * found.depth_error, -MAX_DEPTH), MAX_DEPTH) * (not self._fine)
        kept = self.fit.stock_kept + STOCK_RATE * (found.stock_kept - self.fit.stock_kept)
        kept = min(max(kept, STOCK_KEPT[0]), STOCK_KEPT[1])
        self.fit = Fit(sigma_m, depth, max(math.sqrt(self.map_variance), MIN_MAP_SIGMA_M), kept)


def _overrules(other: Match, first: Match, predicted: Pose, sigmas: Sigmas) -> bool:
    """A cover before a wall scores better as the wall, so a jump must also remove a contradiction."""
    if other.known > GOOD_SHARE and min(other.learned - first.learned, other.known - first.known) > REGAINED:
        return True  # Where the map lacks the walls, nothing contradicts wheels that went wrong.
    if other.explained < GOOD_SHARE and first.learned > first.explained:
        return False  # Off the map, a chance fit to some wall is no reason to leave what was learned.
    step = predicted.between(other.pose)
    excess_m = math.hypot(step.x, step.y) - 2 * sigmas.position_m
    if excess_m < 0 or first.known < LOST_SHARE:
        return True
    if excess_m > LEAP_M and other.explained < LEAP_SHARE:
        return False
    removed = first.behind + first.seen_through - other.behind - other.seen_through
    return removed > CONTRADICTION * (other.score - first.score)


def _grid(predicted: Pose) -> Iterator[Pose]:
    for turn, x, y in itertools.product(GRID_RAD, GRID_M, GRID_M):
        yield predicted.compose(Pose(x, y, turn))
