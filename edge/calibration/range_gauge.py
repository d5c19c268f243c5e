"""Learns how much a scanner's ranges are off, and corrects them.

Robust matching hides such an error: it sides with the walls of one side, and the pose is off by as much.
"""

import math

import numpy as np

from edge.calibration.range_fit import fit_ranges
from edge.maps.field import Field
from edge.matching.matcher import Fit, Match, match, unskewed
from edge.matching.tracker import is_fine
from edge.scan.points import stretched
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.wire.reports import SOUND_RANGE_OFFSET_M, SOUND_RANGE_SHARE

# Pairs are a share of the range, and metres.
MAX_STRETCH = np.array([0.1, 0.15])  # The fit does not converge from further off.
SMALLEST_STEP = np.array([0.0002, 0.002])  # Smaller errors are left, so that stops keep repeating.
COARSE_FACTOR = 5  # A part of an occupancy grid can itself be wrong by this many such steps.
GOOD_SCORE = 0.7  # A scan that fits worse, also when stretched, says nothing of the scanner.

# A wrong scale that shows in a single view is corrected at once, if so many scans in a row agree on it,
# it is this large, and without it the first of them scores this much better.
PLAIN_SCANS, PLAIN_SHARE, PLAIN_GAIN = 3, 0.005, 0.06
DROP, DROP_EVERY_S = 0.88, 0.3  # A scan with this share of the usual score is fitted, at most so often.

# A cover can mimic a small error where it stands, so that must show in nearly all of many places.
PLACE_M, MIN_PLACES, MAX_PLACES, DISSENT = 2.0, 12, 40, 0.1


class RangeGauge:
    """One for each scanner."""

    def __init__(self, share: float = 0.0, offset_m: float = 0.0) -> None:
        self.share, self.offset_m = np.clip([share, offset_m], -MAX_STRETCH, MAX_STRETCH).tolist()
        self._by_place: dict[tuple[int, int], Floats] = {}  # What remains to correct; oldest first.
        self._plain_shares: list[float] = []
        self._is_rough = False  # The last correction came from few views.
        self._place: tuple[int, int] | None = None
        self._fitted_at, self._usual_score = -math.inf, 0.0

    @property
    def is_sound(self) -> bool:
        return bool(abs(self.share) <= SOUND_RANGE_SHARE and abs(self.offset_m) <= SOUND_RANGE_OFFSET_M)

    def corrected(self, points: Floats) -> Floats:
        return stretched(points, self.share, self.offset_m) if self.share or self.offset_m else points

    def watch(self, time: float, field: Field, points: Floats, found: Match, fit: Fit) -> Pose | None:
        """Learns from corrected points. After a plain error, returns the pose that is right without it."""
        place = (math.floor(found.fix[0] / PLACE_M), math.floor(found.fix[1] / PLACE_M))
        dropped = found.score < DROP * self._usual_score and abs(time - self._fitted_at) >= DROP_EVERY_S
        if place == self._place and not dropped and not self._plain_shares:
            return None
        self._place, self._fitted_at = place, time
        self._usual_score = max(found.score, (self._usual_score + found.score) / 2)
        # Without the match's corrections to the de-skew, which can take in an offset.
        fitted = fit_ranges(field, points, found.pose, fit)
        share, alike = fitted.stretch.item(0), []
        if abs(share) >= PLAIN_SHARE and fitted.score >= GOOD_SCORE:
            alike = [each for each in self._plain_shares if abs(share - each) < PLAIN_SHARE / 2]
            as_it_is = match(field, unskewed(points, found), found.pose, None, fit)
            if alike or fitted.score >= as_it_is.score + PLAIN_GAIN:
                alike.append(share)
        self._plain_shares = alike
        if len(self._plain_shares) >= PLAIN_SCANS:
            self._correct(np.array([np.median(self._plain_shares), 0.0]), rough=True)
            return fitted.pose
        if fitted.score >= GOOD_SCORE:
            self._by_place.pop(place, None)
            self._by_place[place] = fitted.stretch
            self._weigh_places(SMALLEST_STEP * (1 if is_fine(field) else COARSE_FACTOR))
        return None

    def _weigh_places(self, least: Floats) -> None:
        if len(self._by_place) > MAX_PLACES:
            del self._by_place[next(iter(self._by_place))]
        count = len(self._by_place)
        if count < MIN_PLACES:
            return
        ranked, dissenters = np.sort(list(self._by_place.values()), axis=0), int(DISSENT * count)
        proven = (ranked[dissenters] > least) | (ranked[-1 - dissenters] < -least)
        if proven.any():
            self._correct(ranked[count // 2] * proven, rough=True)
        elif self._is_rough and count == MAX_PLACES:
            self._correct(ranked[count // 2] * [self.share != 0, self.offset_m != 0], rough=False)

    def _correct(self, stretch: Floats, *, rough: bool) -> None:
        share, offset_m = stretch.tolist()
        whole = [(1 + self.share) * (1 + share) - 1, self.offset_m * (1 + share) + offset_m]
        self.share, self.offset_m = np.clip(whole, -MAX_STRETCH, MAX_STRETCH).tolist()
        self._by_place, self._plain_shares, self._is_rough = {}, [], rough
