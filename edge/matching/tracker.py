"""Follows the pose from scan to scan: one match from the prediction, and more when that one disappoints."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from edge.estimate import BOUND_SIGMAS, DECISIVE_NATS, MAX_NATS, Likelihood
from edge.maps.dynamic_map import DynamicMap
from edge.maps.field import Field
from edge.matching.likelihood import likelihood
from edge.matching.matcher import PLAIN, Fit, Match, match, unskewed
from edge.matching.retry import BETTER, best_retry, retry_starts, widened
from edge.scan.points import PIECE_M
from edge.scan.sweep import Sweep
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
DISPLACED = 0.3  # A displacement, unlike a cover, puts about as many points behind surfaces as before them.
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

    def track(self, maps: DynamicMap, sweep: Sweep) -> Match:
        points, predicted, step, sigmas = sweep.points, sweep.predicted, sweep.step, sweep.sigmas
        field, dynamic = maps.field, (maps.pool.grid, maps.pool.surfels)
        # The first match stays near even an unsure prediction. Further off, clutter passes for walls.
        # And however sure the filter is, its pose on an occupancy grid has the error of the pixels.
        least_m = BOUND_SIGMAS * self.fit.map_sigma_m * self._from_pixels
        close = min(max(sigmas.position_m, least_m), PIECE_M / 2)
        is_unsure = sigmas.position_m > UNSURE_M
        best = match(field, points, predicted, sigmas._replace(position_m=close), self.fit, dynamic)
        enough, routine = DISAPPOINTING * self._expected, self._scans % WIDE_EVERY == 0
        self._scans += 1
        if best.score < enough or routine or is_unsure:
            judge = partial(_judged, maps=maps, sweep=sweep)
            everywhere = self._scans == 1 and is_unsure and (first := judge(best)).total < first.off_map
            starts = _grid(predicted) if everywhere else retry_starts(predicted, step)
            others = (match(field, points, each, widened(sigmas), self.fit, dynamic) for each in starts)
            accepts = partial(_overrules, first=best, sweep=sweep, judge=judge)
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


def _judged(found: Match, maps: DynamicMap, sweep: Sweep) -> Likelihood:
    return likelihood(
        maps.field, unskewed(sweep.pieces, found), found.pose, (maps.pool.grid, maps.pool.surfels)
    )


def _overrules(other: Match, first: Match, sweep: Sweep, judge: Callable[[Match], Likelihood]) -> bool:
    """Whether a match from another start replaces the one from the prediction.

    Clutter before a wall scores better as the wall, and racks repeat. So to leave a pose that the scan agrees
    with, the other must also see through less structure, or regain what the vehicle has learned.
    """
    if (
        other.pose.distance(first.pose) < PIECE_M
    ):  # The likelihood is too coarse for that. The matcher is not.
        is_expected = other.pose.distance(sweep.predicted) < 2 * sweep.sigmas.position_m
        return is_expected or first.behind - other.behind > DISPLACED * (other.score - first.score)
    new, old = judge(other), judge(first)
    # A pose that the scan does not agree with yields too, if the other fits better than a look-alike would.
    convinces = old.support <= MAX_NATS and new.total + new.learned > new.off_map
    resolves = new.through - old.through + new.learned - old.learned > DECISIVE_NATS
    return new.support > old.support + DECISIVE_NATS and (convinces or resolves)


def _grid(predicted: Pose) -> Iterator[Pose]:
    for turn, x, y in itertools.product(GRID_RAD, GRID_M, GRID_M):
        yield predicted.compose(Pose(x, y, turn))
