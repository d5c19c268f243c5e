"""The likelihood of a scan's reflector spots, in the same terms as that of its beams.

A spot on a mapped reflector is mapped, any other spot is unmapped, and a mapped reflector whose place the
beams pass is seen through.
"""

import math

import numpy as np

from edge.estimate import PLACE_M, Likelihood
from edge.maps.beam_model import SURFACE_M, THROUGH_NATS, TRUE_HIT
from edge.reflectors import fit
from fleet.arrays import Floats, Ints
from fleet.kernel import kernel

_STRAY_NATS = math.log(1 - TRUE_HIT)


def spot_likelihood(
    spots: Floats,
    marks: Floats,
    pairs: Ints,
    pose: Floats,
    model: Floats,
    per_m2: float,
    absent: int,
    *,
    free: bool,
) -> Likelihood:
    """`per_m2` is the density of the reflectors nearby: the denser they stand, the less a spot on one says.

    `free` says that the pose was fitted to these spots alone, which explains one and a half of them anyhow.
    """
    mapped, sharpness, count = _paired(spots, marks, pairs, pose, model, per_m2)
    strays = len(spots) - count
    if free and count:
        mapped = max(mapped - 1.5 * sharpness / count, 0.0)
    variance = strays * _STRAY_NATS**2 + absent * THROUGH_NATS**2
    return Likelihood(mapped, strays * _STRAY_NATS, absent * THROUGH_NATS, variance=variance)


@kernel
def _paired(
    spots: Floats, marks: Floats, pairs: Ints, pose: Floats, model: Floats, per_m2: float
) -> tuple[float, float, int]:
    """The pairs' nats, by how many nats they are sharper than a place, and their number."""
    rows, nats, sharpness, count = np.empty((2, 5)), 0.0, 0.0, 0
    for n in range(len(spots)):
        if pairs[n] >= 0:
            fit.compare(spots[n], marks[pairs[n]], pose, model, rows)
            along, across = (
                rows[0, fit.VARIANCE] + SURFACE_M**2,
                rows[1, fit.VARIANCE] + SURFACE_M**2,
            )
            area_m2 = math.tau * math.sqrt(along * across)
            squared = rows[0, fit.MISS] ** 2 / along + rows[1, fit.MISS] ** 2 / across
            nats += max(math.log(TRUE_HIT / (area_m2 * per_m2)) - squared / 2, 0.0)
            sharpness, count = sharpness + max(math.log(PLACE_M**2 / area_m2), 0.0), count + 1
    return nats, sharpness, count
