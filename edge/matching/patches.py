"""Reweights the points of a scan to allow for errors that neighbouring beams share.

A patch is a run of consecutive points on one face of a mapped surface. All its points see the same error of
the map, so they are not independent measurements.
"""

import math

from edge.matching import residuals as rs
from fleet.arrays import Floats
from fleet.kernel import leaf

PATCH_M = 0.7  # A patch is at most this long, which is about the side of a pallet.
SAME_FACE = 0.8  # Two normals belong to one face if their dot product is at least this.
# Points on posts and corners get this weight, because such things look different from each side by more than
# a fine map's error.
ROUND_WEIGHT = 0.25
CHANGED_SIGMAS = 4.5  # A patch whose mean residual is this large is not on the mapped surface.
SPOT_M = 0.15  # On a coarse map, beams that end this close together are taken to meet the same surfel.
LINE_SHARED = 0.15  # Such beams share this much of their variance on a wall, and all of it on a post.


@leaf
def _patch(pairs: Floats, first: int, count: int) -> tuple[int, float, float]:
    """Finds the patch that starts at pair `first`.

    Returns the index after its last pair, its mean residual and its total weight.
    """
    start, end, total, weight = pairs[first], first, 0.0, 1e-9
    while end < count:
        pair = pairs[end]
        if pair[rs.SOURCE] == rs.STATIC:
            apart = (pair[rs.ARM_X] - start[rs.ARM_X]) ** 2 + (pair[rs.ARM_Y] - start[rs.ARM_Y]) ** 2
            if end > first and (
                apart > PATCH_M**2 or start[rs.NX] * pair[rs.NX] + start[rs.NY] * pair[rs.NY] < SAME_FACE
            ):
                break
            total += pair[rs.WEIGHT] * pair[rs.ACROSS]
            weight += pair[rs.WEIGHT]
        end += 1
    return end, total / weight, weight


@leaf
def reweigh(
    layers: rs.Layers, pairs: Floats, unknowns: Floats, sigma_m: float, map_sigma_m: float, slack_m: float
) -> None:
    """Weights each patch by its mean residual, and pairs changed patches with the dynamic map instead.

    A pallet pushed by 2 cm, or a sheet in front of a wall, is within the noise of each single beam but shows
    in their mean. `slack_m` is how far the pose may still be off.
    """
    beam_variance = max(sigma_m**2 - map_sigma_m**2, 1e-6)
    map_variance = map_sigma_m**2
    first, count = 0, len(pairs) - 1
    while first < count:
        if pairs[first, rs.SOURCE] != rs.STATIC:
            first += 1
            continue
        end, mean, weight = _patch(pairs, first, count)
        slack = slack_m**2 * (rs.EARLY_BLUR if mean > 0 else 1.0)
        off = mean * mean / (beam_variance / weight + map_variance + slack) / CHANGED_SIGMAS**2
        # The beams of a patch share its error, so many count for less than their number.
        gain = max(1.0 - off, 0.0) ** 2 * math.sqrt(sigma_m**2 / (beam_variance + weight * map_variance))
        for i in range(first, end):
            pair = pairs[i]
            if pair[rs.SOURCE] == rs.STATIC:
                pair[rs.WEIGHT] *= gain * (ROUND_WEIGHT if pair[rs.ALONG_INFO] > 0 else 1.0)
                if off >= 1.0:
                    end_point = (unknowns[0] + pair[rs.ARM_X], unknowns[1] + pair[rs.ARM_Y])
                    rs.fall_back(
                        layers, end_point, (pair[rs.NX], pair[rs.NY]), sigma_m**2, 0.0, pair, pairs[-1]
                    )
        first = end


@leaf
def thin_out(pairs: Floats, stride: int) -> None:
    """Lowers the weights of beams that crowd on one spot. It replaces `reweigh` on a coarse map.

    Without it, a mapped wall that ends beside the scanner while the real wall goes on would drag the pose
    along.
    """
    first, count = 0, len(pairs) - 1
    while first < count:
        x, y, end = pairs[first, rs.ARM_X], pairs[first, rs.ARM_Y], first + stride
        while end < count and (pairs[end, rs.ARM_X] - x) ** 2 + (pairs[end, rs.ARM_Y] - y) ** 2 <= SPOT_M**2:
            end += stride
        others = (end - first) // stride - 1
        for i in range(first, end, stride):
            if pairs[i, rs.SOURCE] != rs.NOTHING:
                pairs[i, rs.WEIGHT] /= 1.0 + others * (1.0 if pairs[i, rs.ALONG_INFO] > 0 else LINE_SHARED)
        first = end
