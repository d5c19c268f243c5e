"""A quick look along the beams from many rough poses, which spares most of them a match."""

import numpy as np

from edge.maps.field import Field
from edge.matching import residuals as rs
from edge.matching.matcher import PLAIN
from edge.matching.seen_through import share_seen_through
from fleet.arrays import Floats, Floats32, Ints32
from fleet.kernel import kernel


def shares_seen_through(field: Field, points: Floats, poses: Floats) -> Floats:
    """`Match.seen_through` at each of the (n, 3) poses of the map frame, as they are."""
    unknowns = np.zeros((len(poses), rs.UNKNOWNS))
    unknowns[:, :3] = poses - (*field.origin, 0.0)
    return _look(field.nearest, field.surfels, field.backs, points, unknowns, (PLAIN.sigma_m, PLAIN.depth))


@kernel
def _look(
    nearest: Ints32,
    surfels: Floats32,
    backs: Ints32,
    points: Floats,
    unknowns: Floats,
    fit: tuple[float, float],
) -> Floats:
    layers = rs.Layers(nearest, surfels, backs, nearest[:0], surfels[:0])
    pairs, shares = np.empty((len(points) + 1, rs.COLUMNS)), np.empty(len(unknowns))
    for i in range(len(unknowns)):
        rs.associate(layers, points, 1, unknowns[i], fit, (0.0, 0.0), pairs)
        shares[i] = share_seen_through(nearest, surfels, points, pairs, unknowns[i])
    return shares
