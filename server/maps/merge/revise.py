"""Changes a map's cells to match the fleet's consensus.

A free cell is removed. An occupied cell is added, unless the map already has that surface nearby. If the
mapped surface is clearly off, it is refined: its cells are replaced by the observed ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fleet.arrays import Bools, Floats, Ints, Records
from fleet.geometry import error_ellipse, inside_polygon
from fleet.maps.cells import CELL_M, means
from fleet.maps.delta import ABREAST_M, LAYER_M, OFF_M
from fleet.maps.reflector import Reflector
from server.maps.merge.observations import Consensus
from server.maps.merge.sight import SIGHT_M, keys_of
from server.records import Zone

MAX_ROUNDS = 6  # One change can make room for another. Two rounds nearly always settle it.
# A semi-static cell counts this much in matching. It is under a half, so that a beam through such a cell does
# not count against a pose.
SEMI_STATIC_WEIGHT = 0.4
# Two cells are opposite sides of something if the dot product of their facings is below this.
OPPOSED = -0.25
# If more than this share of what is in sight seems to have moved, the vehicles' poses were off.
MAX_MOVED_SHARE = 0.25
REFLECTOR_HOLD_M = 0.5  # A surface this near to a surveyed reflector stays where the survey puts it.
PARALLEL = 0.8  # Two normals of one surface have at least this dot product.
# A new cell is dropped if it is one of so few within this distance. Such specks mislead a match more than
# they help it.
SPECK_CELLS, SPECK_M = 4, 0.5
NEIGHBOURS = 12  # So many cells give a surface its normal. They cover both faces of a wall for some way.


class Constraints(NamedTuple):
    """What a merge must leave alone: the locked zones, and the surfaces that carry surveyed reflectors."""

    locked: Sequence[Zone]
    reflectors: Sequence[Reflector]

    def locks(self, squares: Ints) -> Bools:
        """Returns whether each square (ix, iy) lies in a locked zone."""
        held = np.zeros(len(squares), np.bool_)
        for zone in self.locked:
            held |= inside_polygon(np.array(zone.polygon), (squares + 0.5) * CELL_M)
        return held

    def locks_cells(self, cells: Records) -> Bools:
        return self.locks(squares_of(cells))

    def pins(self, cells: Records) -> Bools:
        """Returns whether each cell must not be refined, since it is locked or near a reflector."""
        places = np.array([(each.x, each.y) for each in self.reflectors]).reshape(-1, 2)
        return np.asarray(
            self.locks_cells(cells) | (KDTree(places).query(means(cells))[0] < REFLECTOR_HOLD_M)
        )


def squares_of(cells: Records) -> Ints:
    return np.column_stack([cells["ix"], cells["iy"]]).astype(np.int64)


def revise(cells: Records, consensus: Consensus, constraints: Constraints) -> tuple[Records, Ints]:
    """Returns the new cells, and the keys of those that left or came because a surface was refined."""
    refined = keys_of(cells[:0])
    for _ in range(MAX_ROUNDS):
        previous, (cells, moved) = cells, _revise_once(cells, consensus, constraints)
        refined = np.concatenate([refined, moved])
        if cells.tobytes() == previous.tobytes():
            break
    return cells, refined


def _revise_once(cells: Records, consensus: Consensus, constraints: Constraints) -> tuple[Records, Ints]:
    """Removes, adds, refines and lightens cells once. It returns the same as `revise`."""
    cells = cells[~np.isin(keys_of(cells), consensus.free) | constraints.locks_cells(cells)]
    seen = consensus.occupied[~constraints.locks_cells(consensus.occupied)]
    neighbours = KDTree(means(seen)).query_ball_point(means(seen), SPECK_M, return_length=True)
    seen = seen[neighbours > SPECK_CELLS]
    which, mapped, offset_m = _layers(seen, cells)
    moved = _moved(cells, mapped, offset_m, constraints)
    is_added = np.ones(len(seen), np.bool_)
    is_added[which[~moved[mapped]]] = False
    is_added &= ~np.isin(keys_of(seen), keys_of(cells[~moved]))
    replaced = np.zeros(len(cells), np.bool_)
    replaced[mapped[is_added[which]]] = True  # No cell leaves without a successor.
    is_added &= ~np.isin(keys_of(seen), keys_of(cells[~replaced]))
    refined = np.concatenate([keys_of(cells[replaced]), keys_of(seen[which[is_added[which]]])])
    cells = np.concatenate([cells[~replaced], seen[is_added]])
    semi_static = np.isin(keys_of(cells), consensus.semi_static) & ~constraints.locks_cells(cells)
    cells["weight"][semi_static] = np.minimum(cells["weight"][semi_static], SEMI_STATIC_WEIGHT)
    return cells[np.argsort(keys_of(cells))], refined


def _layers(seen: Records, cells: Records) -> tuple[Ints, Ints, Floats]:
    """Pairs observed and mapped cells that lie on the same piece of surface.

    It returns the index of each pair in `seen` and in `cells`, and their distance across the surface.
    """
    places, points = means(cells), means(seen)
    tree = KDTree(places)
    near = tree.query(points, NEIGHBOURS, distance_upper_bound=LAYER_M)[1]
    which, rank = np.nonzero(near < len(cells))
    mapped = near[which, rank]
    normal = _normals(tree, cells, mapped)
    dx, dy = (points[which] - places[mapped]).T
    across, along = dx * normal[:, 0] + dy * normal[:, 1], dx * normal[:, 1] - dy * normal[:, 0]
    same_side = (seen["facing"][which] * cells["facing"][mapped]).sum(axis=1) > OPPOSED
    parallel = np.abs((_normals(KDTree(points), seen, which) * normal).sum(axis=1)) > PARALLEL
    paired = same_side & (np.abs(along) < ABREAST_M) & (parallel | (np.abs(across) < OFF_M))
    return which[paired], mapped[paired], np.abs(across[paired])


def _normals(tree: KDTree, cells: Records, numbers: Ints) -> Floats:
    """Returns the surface normal at the cells with these indices, from the spread of their neighbours."""
    places = means(cells)
    near = tree.query(places[numbers], NEIGHBOURS, distance_upper_bound=1.5 * LAYER_M)[1]
    near = np.where(near < len(cells), near, numbers[:, None])
    dx, dy = np.moveaxis(places[near] - places[near].mean(axis=1, keepdims=True), 2, 0)
    spread = (np.stack([dx * dx, dx * dy, dy * dy], axis=2) + cells["cov"][near]).sum(axis=1)
    angle = error_ellipse(spread).angle_rad
    return np.column_stack([-np.sin(angle), np.cos(angle)])


def _moved(cells: Records, mapped: Ints, offset_m: Floats, constraints: Constraints) -> Bools:
    """Returns whether each mapped cell is clearly off, while most of the structure around it is not."""
    moved = np.zeros(len(cells), np.bool_)
    moved[mapped] = True
    moved[mapped[offset_m < OFF_M]] = False
    places = means(cells)
    off, around = (
        KDTree(each).query_ball_point(places[moved], SIGHT_M, return_length=True)
        for each in (places[moved], places)
    )
    moved[np.flatnonzero(moved)] = (off <= MAX_MOVED_SHARE * around) & ~constraints.pins(cells[moved])
    return moved
