"""Reweights the points of a scan to allow for errors that neighbouring beams share.

Beams that end on one spot share the map's error there. Beams that end on one object share its displacement.
A patch stands for such an object: it holds a scan's points on about one pallet's worth of mapped surface. It
is either unchanged, or displaced by some centimetres as a whole. Its persistence and its mean residual give
the probability of each. However many beams meet a displaced patch, it counts as one uncertain object.
"""

import math

from edge.matching import residuals as rs
from edge.matching.quality import LEVER_M, OPEN_SIGMA_M
from fleet.arrays import Floats
from fleet.kernel import leaf
from fleet.maps.persistence import STOCK, UNKNOWN, WALL

SPOT_M = 0.15  # Beams that end this close together are taken to meet the same surfel.
LINE_SHARED = 0.15  # Such beams share this much of their variance on a wall, and all of it on a post.
PATCH_M = 0.7  # A patch reaches this far from its first point, which is about the side of a pallet.
OPEN_PATCHES = 4  # A point may join any of the latest patches, since beams pass between things and return.
DISPLACED_M = 0.05  # The standard deviation between two placings of a pallet.
ROUND_VARIANCE = (
    5.0  # Posts and corners look different from each side, so the map's variance is this multiple.
)
UNCOVERED = 0.6  # The probability that nothing stands just in front of a wall that is still there.
REPEATS = 10.0  # The filter averages about this many scans, and displaced stock is as far off in each.
# Where much stock has been moved, some of it fits by chance and would hold the pose at a wrong place. So the
# belief in a fit is multiplied by the share of unchanged stock, raised to this power.
CHANCE_POWER = 8
TELLING_BEAMS = 10.0  # A patch with this many beams has half a vote on that share.
# The dynamic map contains the vehicle's own past errors. Its weight is the square of the static map's error
# over DYNAMIC_SIGMA_M, within these limits.
DYNAMIC_SIGMA_M, DYNAMIC_WEIGHTS = 0.0125, (0.04, 0.32)

# These are the columns of a patch. X and Y are the arm of its first point. BEAMS sums its points' weights,
# and the next three sum those weights times the share left by thinning, the persistence, and 1 on a post.
X, Y, IS_STOCK, BEAMS, THINNED, PERSISTENCE, ROUND = range(7)
# XX, XY and YY are the information that its beams give about its offset, and PULL is that information times
# the offset. EARLY is positive if it lies in front of the mapped surface.
XX, XY, YY, PULL_X, PULL_Y, EARLY = range(7, 13)
# UNCHANGED is the probability that it is where it was mapped, and BELIEF is how far the match relies on that.
# The last two are the variance of its offset if so, and what displacement adds as far as weights go.
UNCHANGED, BELIEF, MAP_VARIANCE, MOVED_VARIANCE = range(13, 17)
COLUMNS = 17


@leaf
def reweigh(
    pairs: Floats, stride: int, model: tuple[float, float, float], slack_m: float, patches: Floats
) -> int:
    """Lowers the weights of the pairs to what each adds to its neighbours. Returns the number of patches.

    `model` holds the factor from a pair's information to that of the scanner's noise alone, the map's
    variance, and `Fit.stock_kept`. `slack_m` is how far the pose may still be off.
    """
    sharpness, map_variance, stock_kept = model
    dynamic = min(max(map_variance / DYNAMIC_SIGMA_M**2, DYNAMIC_WEIGHTS[0]), DYNAMIC_WEIGHTS[1])
    thin_out(pairs, stride)
    count = _gather(pairs, stride, sharpness, patches)
    for j in range(count):
        _judge(patches[j], map_variance, stock_kept, slack_m)
    for i in range(0, len(pairs) - 1, stride):
        pair = pairs[i]
        if pair[rs.SOURCE] == rs.STATIC:
            patch, nx, ny = patches[int(pair[rs.PATCH])], pair[rs.NX], pair[rs.NY]
            pair[rs.FIRM] = pair[rs.WEIGHT] * patch[UNCHANGED] * max(pair[rs.PERSISTENCE] - UNKNOWN, 0.0)
            gain = _gain(patch, nx, ny)
            pair[rs.WEIGHT] *= pair[rs.SHARE] * gain
            if pair[rs.ALONG_INFO] > 0:
                pair[rs.ALONG_INFO] *= _gain(patch, -ny, nx) / gain
        elif pair[rs.SOURCE] == rs.DYNAMIC:
            pair[rs.WEIGHT] *= pair[rs.SHARE] * dynamic
    return count


@leaf
def thin_out(pairs: Floats, stride: int) -> None:
    """Fills in each pair's SHARE, which is low where beams crowd on one spot.

    Without it, a mapped wall that ends beside the scanner while the real wall goes on would drag the pose
    along.
    """
    first, count = 0, len(pairs) - 1
    while first < count:
        x, y, end = pairs[first, rs.ARM_X], pairs[first, rs.ARM_Y], first + stride
        while end < count and (pairs[end, rs.ARM_X] - x) ** 2 + (pairs[end, rs.ARM_Y] - y) ** 2 <= SPOT_M**2:
            end += stride
        others = (end - first) // stride - 1
        on_post, on_wall = 1.0 / (1.0 + others), 1.0 / (1.0 + others * LINE_SHARED)
        for i in range(first, end, stride):
            if pairs[i, rs.SOURCE] != rs.NOTHING:
                pairs[i, rs.SHARE] = on_post if pairs[i, rs.ALONG_INFO] > 0 else on_wall
        first = end


@leaf
def _join(patches: Floats, count: int, pair: Floats) -> int:
    """Returns the number of the patch that a pair belongs to, which is `count` if it starts a new one."""
    is_stock = pair[rs.PERSISTENCE] < UNKNOWN
    for j in range(count - 1, max(count - OPEN_PATCHES, 0) - 1, -1):
        apart = (pair[rs.ARM_X] - patches[j, X]) ** 2 + (pair[rs.ARM_Y] - patches[j, Y]) ** 2
        if apart <= PATCH_M**2 and patches[j, IS_STOCK] == is_stock:
            return j
    for column in range(COLUMNS):
        patches[count, column] = 0.0
    patches[count, X], patches[count, Y], patches[count, IS_STOCK] = pair[rs.ARM_X], pair[rs.ARM_Y], is_stock
    return count


@leaf
def _add(patch: Floats, pair: Floats, weight: float) -> None:
    """Adds a pair's residuals to a patch's information and pull."""
    nx, ny = pair[rs.NX], pair[rs.NY]
    across, along = weight * pair[rs.ACROSS_INFO], weight * pair[rs.ALONG_INFO]
    push, slide = across * pair[rs.ACROSS], along * pair[rs.ALONG] if along > 0 else 0.0
    patch[XX] += across * nx * nx + along * ny * ny
    patch[XY] += (across - along) * nx * ny
    patch[YY] += across * ny * ny + along * nx * nx
    patch[PULL_X] += push * nx - slide * ny
    patch[PULL_Y] += push * ny + slide * nx
    patch[EARLY] += push


@leaf
def _gather(pairs: Floats, stride: int, sharpness: float, patches: Floats) -> int:
    """Sorts the pairs on the static map into patches, and sums them up. Returns the number of patches."""
    count = 0
    for i in range(0, len(pairs) - 1, stride):
        pair = pairs[i]
        if pair[rs.SOURCE] == rs.STATIC:
            j = _join(patches, count, pair)
            count, pair[rs.PATCH], patch, weight = max(count, j + 1), j, patches[j], pair[rs.WEIGHT] + 1e-12
            patch[BEAMS] += weight
            patch[THINNED] += weight * pair[rs.SHARE]
            patch[PERSISTENCE] += weight * pair[rs.PERSISTENCE]
            patch[ROUND] += weight * (pair[rs.ALONG_INFO] > 0)
            _add(patch, pair, sharpness * weight)
    return count


@leaf
def _likelihood(patch: Floats, variance: float) -> tuple[float, float]:
    """Returns the likelihood of a patch's residuals, if its offset has this variance on each axis.

    It is the exponential of the first value, divided by the root of the second.
    """
    xx, xy, yy = 1.0 + variance * patch[XX], variance * patch[XY], 1.0 + variance * patch[YY]
    x, y, determinant = patch[PULL_X], patch[PULL_Y], xx * yy - xy * xy
    return 0.5 * variance * (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant, determinant


@leaf
def _judge(patch: Floats, map_variance: float, stock_kept: float, slack_m: float) -> None:
    """Fills in the last four columns of a patch, by Bayes' rule."""
    prior, is_early = min(max(patch[PERSISTENCE] / patch[BEAMS], 1 - WALL), WALL), patch[EARLY] > 0
    if patch[IS_STOCK]:  # Its odds are scaled by how the stock in view has fared, against the first guess.
        odds = prior / (1 - prior) * stock_kept / (1 - stock_kept) * (1 - STOCK) / STOCK
        prior = odds / (1 + odds)
    elif is_early:
        prior *= UNCOVERED
    patch[MAP_VARIANCE] = map_variance * (1 + (ROUND_VARIANCE - 1) * patch[ROUND] / patch[BEAMS])
    variance = patch[MAP_VARIANCE] + slack_m**2 * (rs.EARLY_BLUR if is_early else 1.0)
    stayed, narrow = _likelihood(patch, variance)
    moved, wide = _likelihood(patch, variance + DISPLACED_M**2)
    ratio = math.exp(min(moved - stayed, 30.0)) * math.sqrt(narrow / wide)
    patch[UNCHANGED] = prior / (prior + (1 - prior) * ratio)
    patch[BELIEF] = patch[UNCHANGED] * (prior**CHANCE_POWER if patch[IS_STOCK] else 1.0)
    patch[MOVED_VARIANCE] = DISPLACED_M**2 * (REPEATS if patch[IS_STOCK] else 1.0)


@leaf
def _gain(patch: Floats, ux: float, uy: float) -> float:
    """Returns a patch's weight along the unit vector (ux, uy), where 1 is that of an unchanged one."""
    information = ux * ux * patch[XX] + 2 * ux * uy * patch[XY] + uy * uy * patch[YY]
    return float(patch[BELIEF] + (1 - patch[BELIEF]) * _gain_if_moved(patch, information))


@leaf
def _gain_if_moved(patch: Floats, information: float) -> float:
    stayed = patch[BEAMS] + information * patch[THINNED] * patch[MAP_VARIANCE]
    return float(stayed / (stayed + information * patch[THINNED] * patch[MOVED_VARIANCE]))


@leaf
def share_kept(patches: Floats, before: float) -> float:
    """Returns the share of the stock in view that is unchanged. The earlier estimate has one vote."""
    kept, total = before, 1.0
    for patch in patches:
        vote = patch[IS_STOCK] * patch[BEAMS] / (patch[BEAMS] + TELLING_BEAMS)
        kept, total = kept + vote * patch[UNCHANGED], total + vote
    return kept / total


@leaf
def lasting_variance(pairs: Floats, patches: Floats, fix: Floats, work: Floats) -> float:
    """Returns the variance that the patches' offsets give the fix's position, along its worst direction.

    That error stays for as long as the same things are in view. The dynamic map does not lessen it, since it
    was learned from poses that had it. This overwrites `patches`, and `work`, which is at least 3 x 4.
    """
    for patch in patches:
        moved = (1 - patch[BELIEF]) * _gain_if_moved(patch, patch[XX] + patch[YY])
        patch[MAP_VARIANCE] += DISPLACED_M**2 * moved / (patch[BELIEF] + moved)
        patch[XX] = patch[XY] = patch[YY] = 0.0
    for pair in pairs[:-1]:
        if pair[rs.SOURCE] == rs.STATIC:
            _add(patches[int(pair[rs.PATCH])], pair, pair[rs.WEIGHT])
    for k in range(3):  # Each row of `work` gets a direction that the fix pins, and the variance along it.
        x, y, turn = fix[3 + 3 * k], fix[4 + 3 * k], fix[5 + 3 * k] / LEVER_M**2
        information = (x * x + y * y + (LEVER_M * turn) ** 2) / OPEN_SIGMA_M**2 + 1e-9
        for patch in patches:
            dx, dy = x - turn * patch[Y], y + turn * patch[X]
            information += dx * dx * patch[XX] + 2 * dx * dy * patch[XY] + dy * dy * patch[YY]
        work[k, 0], work[k, 1], work[k, 2], work[k, 3] = x, y, turn, 1.0 / information
    xx = xy = yy = 0.0
    for patch in patches:
        for x, y in ((patch[XX], patch[XY]), (patch[XY], patch[YY])):  # Its pulls, if it is off in x or in y.
            dx, dy, variance = 0.0, 0.0, patch[MAP_VARIANCE]
            for k in range(3):
                pull = work[k, 0] * x + work[k, 1] * y + work[k, 2] * (y * patch[X] - x * patch[Y])
                dx, dy = dx + pull * work[k, 3] * work[k, 0], dy + pull * work[k, 3] * work[k, 1]
            xx, xy, yy = xx + variance * dx * dx, xy + variance * dx * dy, yy + variance * dy * dy
    return 0.5 * (xx + yy) + math.hypot(0.5 * (xx - yy), xy)
