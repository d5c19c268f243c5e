"""Matches a scan again from other start poses, when the match from the predicted pose scores poorly.

The vehicle's tracker and the SLAM front end share this. Each has its own rule for accepting another match.
"""

import math
from collections.abc import Callable, Iterable, Iterator

from edge.matching.matcher import ROUGH, Match
from edge.scan.sweep import Sigmas
from fleet.geometry import Pose

BETTER = 1.06  # A match from another start must beat the first one's score by this factor.
RETRY_TURNS_RAD = (0.12, -0.12, 0.26, -0.26, 0.44, -0.44)  # Wheels have been seen 25 degrees wrong.


def best_retry(
    first: Match, others: Iterable[Match], accepts: Callable[[Match], bool], enough: float
) -> Match:
    """Returns the best accepted match that clearly beats `first`, or else `first`.

    It stops at a score of `enough`, so pass `others` as a generator to spare the remaining matches.
    """
    best, to_beat = first, BETTER * first.score
    for other in others:
        if other.score > to_beat and accepts(other):
            best, to_beat = other, other.score
        if best.score >= enough:
            break
    return best


def widened(sigmas: Sigmas) -> Sigmas:
    """Returns the sigmas for a retry, which are at least those of a rough match."""
    return Sigmas(max(sigmas.position_m, ROUGH.position_m), max(sigmas.yaw_rad, ROUGH.yaw_rad), *sigmas[2:])


def retry_starts(predicted: Pose, step: Pose) -> Iterator[Pose]:
    """Yields the poses where the vehicle would be if the odometry's `step` had a common fault."""
    yield predicted
    if math.hypot(step.x, step.y) > 0.05:  # The wheels may have spun, or reported the wrong sign.
        for share in (1, 2):
            yield predicted.compose(Pose(-share * step.x, -share * step.y, 0.0))
    for turn in RETRY_TURNS_RAD:
        yield predicted.compose(Pose(yaw=turn))
