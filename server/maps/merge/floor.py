"""Finds the free floor that a change of cells uncovers. A lost vehicle searches for itself only on free
floor.
"""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from fleet.arrays import Floats, Ints, Records
from fleet.maps.cells import means
from server.maps.merge.revise import squares_of
from server.maps.merge.sight import SIGHT_M, in_sight, squares_along

VIEWPOINT_M = 0.7  # Poses nearer to each other than this see the same, so only one of them is used.
VIEWPOINTS = 8  # Each changed cell is looked at from this many of the nearest poses.
FRONT_M = 1.0  # If there are no tracks, this much floor in front of a new surface is taken to be free.


def uncovered_floor(added: Records, removed: Records, cells: Records, tracks: Mapping[str, Floats]) -> Ints:
    """Returns the squares (ix, iy) between the changed cells and the poses from which they can be seen."""
    targets = means(np.concatenate([added, removed]))
    places = np.concatenate([np.zeros((0, 2)), *(track[:, 1:3] for track in tracks.values())])
    if len(places):
        places = places[np.unique(np.floor(places / VIEWPOINT_M) @ [1, 1j], return_index=True)[1]]
        near = KDTree(places).query(targets, VIEWPOINTS, distance_upper_bound=SIGHT_M)[1]
        which, rank = np.nonzero(near < len(places))
        viewpoints, targets = places[near[which, rank]], targets[which]
    else:
        viewpoints, targets = means(added) + FRONT_M * added["facing"], means(added)
    clear = in_sight(viewpoints, targets, cells)
    squares = np.concatenate(
        [squares_along(viewpoints[clear], targets[clear]).reshape(-1, 2), squares_of(removed)]
    )
    distinct: Ints = squares[np.unique(squares @ [1, 1 << 32], return_index=True)[1]]
    return distinct
