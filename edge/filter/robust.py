"""Down-weights outliers. None is refused outright, because a gate can lock the filter out for good."""

import math
from typing import NamedTuple

from fleet.arrays import Floats
from fleet.kernel import kernel


class Outliers(NamedTuple):
    """How one sensor's large innovations are treated. The limits are in standard deviations."""

    weighted_sigmas: float = 3.0  # Past this, an innovation counts less the larger it is.
    saturated_sigmas: float = math.inf  # Past this, it is clipped to this size (Sari, 4.6.1).
    # The index of two values in the filter's memory with which the clipping limit adapts, or -1 for a fixed
    # limit.
    slot: int = -1


USUAL = Outliers()
# These are Sari's lambda 1 and 2. They need no tuning, because the innovations are normalized.
LIMIT_KEPT, ENERGY_KEPT = 0.8, 0.5
MIN_LIMIT_SIGMAS = 1.0  # The clipping limit never falls below this, or the sensor would be locked out.
# This caps the running mean of the squared innovations, so that even a wild outlier is soon forgotten.
MAX_ENERGY = 30.0


@kernel
def temper(chi_square: float, count: int, outliers: Floats, memory: Floats) -> tuple[float, float]:
    """Returns two factors: one that widens the innovations' variance, and one that clips the innovations.

    `outliers` holds the fields of an `Outliers`, and `chi_square` is the sum over `count` observations.
    """
    squared = chi_square / count + 1e-12
    limit, slot = outliers[1], int(outliers[2])
    if slot >= 0:  # The memory holds the share by which the limit has closed, and the innovations' energy.
        limit = max(limit * (1.0 - memory[slot]), MIN_LIMIT_SIGMAS)
        energy = min(ENERGY_KEPT * memory[slot + 1] + (1.0 - ENERGY_KEPT) * squared, MAX_ENERGY)
        opening = energy * math.exp(1.0 - energy) if energy > 1.0 else 1.0
        memory[slot] = LIMIT_KEPT * memory[slot] + (1.0 - LIMIT_KEPT) * (1.0 - opening)
        memory[slot + 1] = energy
    return max(squared / outliers[0] ** 2, 1.0), min(limit / math.sqrt(squared), 1.0)
