"""Outliers count for less and are never refused outright, since a gate can lock the filter out."""

import math
from typing import NamedTuple

from fleet.arrays import Floats
from fleet.kernel import kernel


class Outliers(NamedTuple):
    weighted_sigmas: float = 3.0  # Past this, an innovation counts less the larger it is.
    saturated_sigmas: float = math.inf  # Past this, it is cut to this size (Sari, 4.6.1).
    slot: int = -1  # Where in the filter's memory the sensor keeps two values, so that this limit adapts.


USUAL = Outliers()
LIMIT_KEPT, ENERGY_KEPT = 0.8, 0.5  # Sari's lambda 1 and 2. Innovations in sigmas need no tuning of them.
MIN_LIMIT_SIGMAS = 1.0  # The limit never closes, which would be a lock-out.
MAX_ENERGY = 30.0  # However wild an outlier, it is forgotten in a few steps.


@kernel
def temper(chi_square: float, count: int, outliers: Floats, memory: Floats) -> tuple[float, float]:
    """Factors for the innovations' variance and for the innovations."""
    squared = chi_square / count + 1e-12
    limit, slot = outliers[1], int(outliers[2])
    if slot >= 0:  # The memory holds the share by which the limit has closed, and the innovations' energy.
        limit = max(limit * (1.0 - memory[slot]), MIN_LIMIT_SIGMAS)
        energy = min(ENERGY_KEPT * memory[slot + 1] + (1.0 - ENERGY_KEPT) * squared, MAX_ENERGY)
        opening = energy * math.exp(1.0 - energy) if energy > 1.0 else 1.0
        memory[slot] = LIMIT_KEPT * memory[slot] + (1.0 - LIMIT_KEPT) * (1.0 - opening)
        memory[slot + 1] = energy
    return max(squared / outliers[0] ** 2, 1.0), min(limit / math.sqrt(squared), 1.0)
