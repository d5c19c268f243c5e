"""Robustness for stretches of a scan.

A pallet pushed by 2 cm, or a sheet before a wall, hides within the noise of each beam. The mean of
a stretch of beams gives it away.
"""

from edge.laser import residuals as rs
from fleet.arrays import Floats
from fleet.kernel import kernel

PATCH_M = 0.7  # About the side of a pallet.
SAME_FACE = 0.8  # The product of two normals on one face, at least.


@kernel
def _ends_patch(first: Floats, pair: Floats) -> bool:
    apart = (pair[rs.ARM_X] - first[rs.ARM_X]) ** 2 + (pair[rs.ARM_Y] - first[rs.ARM_Y]) ** 2
    return bool(apart > PATCH_M**2 or first[rs.NX] * pair[rs.NX] + first[rs.NY] * pair[rs.NY] < SAME_FACE)


@kernel
def reweigh(pairs: Floats, count: int, beam_variance: float, map_variance: float, slack: float) -> None:
    """Weigh down the patches whose mean residual is more than the map's error and `slack` (m2) allow."""
    first, limit = 0, rs.ROBUST_SIGMAS**2
    while first < count:
        if pairs[first, rs.SOURCE] != rs.STATIC:
            first += 1
            continue
        end, total, weight = first, 0.0, 1e-9
        while end < count:
            if pairs[end, rs.SOURCE] == rs.STATIC:
                if end > first and _ends_patch(pairs[first], pairs[end]):
                    break
                total += pairs[end, rs.WEIGHT] * pairs[end, rs.ACROSS]
                weight += pairs[end, rs.WEIGHT]
            end += 1
        closeness = limit / (limit + (total / weight) ** 2 / (beam_variance / weight + map_variance + slack))
        # The beams of a patch share its error, so many count for less than their number.
        gain = (
            closeness**2 * ((beam_variance + map_variance) / (beam_variance + weight * map_variance)) ** 0.5
        )
        for i in range(first, end):
            if pairs[i, rs.SOURCE] == rs.STATIC:
                pairs[i, rs.WEIGHT] *= gain
        first = end
