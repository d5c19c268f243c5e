"""Follows the pose from scan to scan: one match from the prediction, and more when that one disappoints."""

import math
from collections.abc import Iterator

from edge.laser.dynamic_map import DynamicMap
from edge.laser.matcher import PLAIN, Doubt, Fit, Match, match
from fleet.arrays import Floats
from fleet.geometry import Pose

MIN_SIGMA_M, MAX_SIGMA_M = 0.004, 0.06
MAX_DEPTH = 1.5  # standard deviations
NOISE_RATE = 0.02  # The noise is learned over about 50 scans.
SCORE_RATE = 0.2  # The expected score follows the last five or so.
DISAPPOINTING = 0.88  # Of the expected score. Below it, other starts are tried.
BETTER = 1.06  # Another start must beat the prediction's score by this factor.
WIDE_EVERY = 10  # Every so many scans a wide match checks that the close one is not stuck.
RETRY_TURNS_RAD = (0.12, -0.12, 0.26, -0.26, 0.44, -0.44)  # Wheels have been seen 25 degrees wrong.
GOOD_SHARE = 0.5  # Noise is learned from scans that the map explains this much of.


class Tracker:
    """One for each scanner."""

    def __init__(self) -> None:
        self.beam_variance = self.map_variance = PLAIN.sigma_m**2 / 2
        self._depth = PLAIN.depth
        self._expected = 1.0
        self._scans = self._learned = 0
        self._last: Pose | None = None

    @property
    def sigma_m(self) -> float:
        return min(max(math.sqrt(self.beam_variance + self.map_variance), MIN_SIGMA_M), MAX_SIGMA_M)

    def restart(self) -> None:
        """After the pose was set from outside."""
        self._expected, self._last = 1.0, None

    def track(self, maps: DynamicMap, points: Floats, predicted: Pose, doubt: Doubt) -> Match:
        field, fit, dynamic = maps.field, Fit(self.sigma_m, self._depth), (maps.pool.grid, maps.pool.surfels)
        best = match(field, points, predicted, doubt, fit, dynamic)
        self._scans += 1
        enough = DISAPPOINTING * self._expected
        if best.score < enough or self._scans % WIDE_EVERY == 0:
            wide = doubt._replace(position_m=max(doubt.position_m, 0.15), yaw_rad=max(doubt.yaw_rad, 0.04))
            to_beat = BETTER * best.score
            for guess in self._guesses(predicted):
                other = match(field, points, guess, wide, fit, dynamic)
                if other.score > to_beat:
                    best, to_beat = other, other.score
                if best.score >= enough:
                    break
        self._note(best)
        return best

    def _guesses(self, predicted: Pose) -> Iterator[Pose]:
        yield predicted
        last = self._last
        if (
            last is not None and last.distance(predicted) > 0.05
        ):  # Wheels that spin, or report the wrong sign.
            yield Pose(last.x, last.y, predicted.yaw)
            yield Pose(2 * last.x - predicted.x, 2 * last.y - predicted.y, predicted.yaw)
        for turn in RETRY_TURNS_RAD:
            yield Pose(predicted.x, predicted.y, predicted.yaw + turn)

    def _note(self, found: Match) -> None:
        self._last = found.pose
        self._expected += SCORE_RATE * (found.score - self._expected)
        if found.explained > GOOD_SHARE and found.beam_variance > 0:
            self._learned += 1
            rate = max(NOISE_RATE, 1 / (self._learned + 1))
            self.beam_variance += rate * (found.beam_variance - self.beam_variance)
            self.map_variance += rate * (found.map_variance - self.map_variance)
            self._depth = min(max(self._depth + rate * found.depth_error, -MAX_DEPTH), MAX_DEPTH)
