"""Learns by how much a scanner's ranges are off, and corrects them.

Robust matching hides such an error: it fits the walls on one side, and the pose is then off by the same
amount.
"""

import math

import numpy as np

from edge import measurements as pt
from edge.calibration.range_fit import fit_ranges
from edge.maps.field import Field
from edge.matching.matcher import Fit, Match, match, unskewed
from edge.matching.tracker import is_fine
from edge.scan.points import stretched
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.wire.reports import SOUND_RANGE_OFFSET_M, SOUND_RANGE_SHARE

# A stretch is a correction of the ranges, as a pair: a share of the range, and an offset in metres.
MAX_STRETCH = np.array([0.1, 0.15])  # The fit does not converge from further off.
# Smaller errors are left uncorrected, so that the vehicle keeps stopping at the same spots.
SMALLEST_STEP = np.array([0.0002, 0.002])
# On an occupancy grid the step is this many times larger, since the grid itself may be that wrong.
COARSE_FACTOR = 5
GOOD_SCORE = 0.7  # A scan that scores less even after stretching is not learned from.

# A plain error is a wrong scale that shows from a single place. It is corrected at once if PLAIN_SCANS scans
# in a row agree on it, it is at least PLAIN_SHARE, and correcting it raises the first scan's score by
# PLAIN_GAIN.
PLAIN_SCANS, PLAIN_SHARE, PLAIN_GAIN = 3, 0.005, 0.06
PLAIN_M = 0.2  # It must also move the far points by this much. New stock or furniture can mimic less.
DROP = 0.88  # A scan is fitted at each new place, and when its score falls below this share of the usual.

# A cover in front of a wall can mimic a small error, so such an error must show in many places. A place is a
# square of side PLACE_M, and at most the share DISSENT of them may disagree.
PLACE_M, MIN_PLACES, MAX_PLACES, DISSENT = 2.0, 12, 40, 0.1


class RangeGauge:
    """The range correction of one scanner: each range grows by `share` of itself plus `offset_m`."""

    def __init__(self, share: float = 0.0, offset_m: float = 0.0) -> None:
        self.share, self.offset_m = np.clip([share, offset_m], -MAX_STRETCH, MAX_STRETCH).tolist()
        # The remaining stretch at each place, oldest first.
        self._by_place: dict[tuple[int, int], Floats] = {}
        self._plain_shares: list[float] = []
        # True if the last correction came from few places, and is still to be refined.
        self._is_rough = False
        self._place: tuple[int, int] | None = None
        self._usual_score = 0.0

    @property
    def is_sound(self) -> bool:
        """Whether the correction is small enough for the scanner to count as healthy."""
        return bool(abs(self.share) <= SOUND_RANGE_SHARE and abs(self.offset_m) <= SOUND_RANGE_OFFSET_M)

    @property
    def suspects_scale(self) -> bool:
        """Whether the last scan showed a plain error, which the next ones have yet to confirm."""
        return bool(self._plain_shares)

    def corrected(self, points: Floats) -> Floats:
        return stretched(points, self.share, self.offset_m) if self.share or self.offset_m else points

    def watch(self, field: Field, points: Floats, found: Match, fit: Fit) -> Pose | None:
        """Learns from points that are already corrected, and from their match.

        If it has just corrected a plain error, it returns the pose that fits the new ranges. Otherwise it
        returns None.
        """
        place = (math.floor(found.fix[0] / PLACE_M), math.floor(found.fix[1] / PLACE_M))
        dropped = found.score < DROP * self._usual_score
        if place == self._place and not dropped and not self._plain_shares:
            return None
        self._place = place
        self._usual_score = max(found.score, (self._usual_score + found.score) / 2)
        # The match's corrections to the de-skewing are left out, since they can absorb an offset.
        fitted = fit_ranges(field, points, found.pose, fit)
        share, alike = fitted.stretch.item(0), []
        is_plain = abs(share) >= PLAIN_SHARE and fitted.score >= GOOD_SCORE
        if is_plain and abs(share) * np.quantile(points[:, pt.RANGE], 0.9) > PLAIN_M:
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
        """Applies the median stretch if nearly all places show more than `least`, with the same sign."""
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
        """Adds a stretch to the present correction, and starts collecting places afresh."""
        share, offset_m = stretch.tolist()
        whole = [(1 + self.share) * (1 + share) - 1, self.offset_m * (1 + share) + offset_m]
        self.share, self.offset_m = np.clip(whole, -MAX_STRETCH, MAX_STRETCH).tolist()
        self._by_place, self._plain_shares, self._is_rough = {}, [], rough
