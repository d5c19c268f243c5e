"""Outliers count for less and are never refused outright, since a gate can lock the filter out."""

import math
from typing import NamedTuple

from fleet.arrays import Floats
from fleet.kernel import kernel


class Outliers(NamedTuple):
    weighted_sigmas: float = 3.0  # Past this, an innovation counts less the larger it is.
    saturated_sigmas: float = math.inf  # Past this, it is cut to this size (Sari, 4.6.1).
    slot: int = -1  # Where in the filter's memory the sensor keeps a limit that adapts, or -1.
    spare: float = 0.0


USUAL = Outliers()


@kernel
def temper(chi_square: float, count: int, outliers: Floats, memory: Floats) -> tuple[float, float]:
    """Factors for the innovations' variance and for the innovations."""
    squared = chi_square / count + 1e-12
    return max(squared / outliers[0] ** 2, 1.0), min(outliers[1] / math.sqrt(squared), 1.0)
