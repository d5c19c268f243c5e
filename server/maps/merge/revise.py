"""Changes a map's cells to match the fleet's consensus.

A free cell is removed. An occupied cell is added, unless the map already has that surface nearby. If the
mapped surface is clearly off, it is refined: its cells are replaced by the observed ones. Stock that
was found displaced is removed, so that what stands there now can take its place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fleet.arrays import Bools, Floats, Ints, Records
from fleet.geometry import error_ellipse, inside_polygon
from fleet.maps.cells import CELL_M, means
from fleet.maps.checks import LOWEST
from fleet.maps.delta import ABREAST_M, LAYER_M, OFF_M
from fleet.maps.persistence import STOCK, UNKNOWN
from fleet.maps.reflector import Reflector
from server.maps.merge.observations import Consensus
from server.maps.merge.persistence import Verdicts, with_verdicts
from server.maps.merge.sight import SIGHT_M, keys_of
from server.maps.merge.stock import StockAreas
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
# A new cell is dropped if it is one of so few within this distance, unless it is on a steady post. Other
# specks mislead a match more than they help it.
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


class Findings(NamedTuple):
    """All that the fleet has agreed on."""

    current: Consensus  # This is from all observations.
    reviewed: Consensus  # This is from those up to the latest daily review.
    verdicts: Verdicts


def revise(cells: Records, findings: Findings, constraints: Constraints) -> tuple[Records, Ints]:
    """Returns the new cells, and the keys of those that left or came because a surface was refined."""
    refined = keys_of(cells[:0])
    for _ in range(MAX_ROUNDS):
        previous, (cells, moved) = cells, _revise_once(cells, findings, constraints)
        refined = np.concatenate([refined, moved])
        if cells.tobytes() == previous.tobytes():
            break
    return cells, refined


def _revise_once(cells: Records, findings: Findings, constraints: Constraints) -> tuple[Records, Ints]:
    """Judges, removes, adds, refines and lightens cells once. It returns the same as `revise`."""
    cells, is_stale = _judged(cells, findings, constraints)
    areas = StockAreas(cells)
    consensus = _due(findings, areas)

    is_stale &= ~_are_among(cells, consensus.occupied)
    is_gone = np.isin(keys_of(cells), consensus.free) & ~constraints.locks_cells(cells)
    cells = cells[~(is_gone | is_stale & ~constraints.pins(cells))]

    seen = _without_specks(consensus, constraints)
    learnt = areas.are_learnt_at(keys_of(seen))
    seen["weight"] = np.select([learnt, areas.hold(seen)], [LOWEST, STOCK], 1.0)
    which, mapped, offset_m = _layers(seen, cells)
    # Where the fleet has learnt of stock, that is mapped square by square, and not as a surface.
    is_stock = cells["weight"] < UNKNOWN
    paired = ~(learnt[which] & is_stock[mapped])
    which, mapped, offset_m = which[paired], mapped[paired], offset_m[paired]
    # Structure among stock is never refined, since what seems to be its new face is a pallet beside it.
    movable = is_stock | ~areas.hold(cells)
    moved = _moved(cells, mapped, offset_m, movable & ~constraints.pins(cells))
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


def _judged(cells: Records, findings: Findings, constraints: Constraints) -> tuple[Records, Bools]:
    """Returns the cells with the review's persistence, and whether each is stock that was displaced."""
    verdicts = findings.verdicts
    # A check is of the cell that was on the map that day, and not of one that the review has put there.
    was_checked = ~_are_among(cells, findings.reviewed.occupied) & ~constraints.locks_cells(cells)
    judged = with_verdicts(cells, verdicts, was_checked)
    stale = verdicts.keys[~verdicts.in_place & (verdicts.before < UNKNOWN)]
    is_stale = np.isin(keys_of(cells), stale) & was_checked
    # A post looks different from each side, so a part of it can seem displaced while the rest is in place.
    structure = KDTree(means(judged[judged["weight"] >= UNKNOWN]))
    is_part = is_stale & np.isfinite(structure.query(means(cells), distance_upper_bound=CELL_M)[0])
    judged["weight"][is_part] = cells["weight"][is_part]
    return judged, is_stale & ~is_part


def _are_among(cells: Records, seen: Records) -> Bools:
    """Returns whether each cell is one of `seen`, with the very same mean."""
    _, own, other = np.intersect1d(keys_of(cells), keys_of(seen), assume_unique=True, return_indices=True)
    same = np.zeros(len(cells), np.bool_)
    same[own] = (cells["mean"][own] == seen["mean"][other]).all(axis=1)
    return same


def _due(findings: Findings, areas: StockAreas) -> Consensus:
    """Returns the reviewed consensus where the fleet has learnt of stock, and the current one elsewhere."""
    current, reviewed, _ = findings
    # A post waits for the review anywhere, since a day of visits tells it from a leg better than some hours.
    was_steady = np.isin(keys_of(current.occupied), keys_of(reviewed.occupied[reviewed.steady]))
    current = current._replace(steady=current.steady & was_steady)

    def choose(now: Ints, then: Ints) -> Bools:
        return np.concatenate([~areas.are_learnt_at(now), areas.are_learnt_at(then)])

    occupied = choose(keys_of(current.occupied), keys_of(reviewed.occupied))
    chosen = (
        occupied,
        occupied,
        choose(current.free, reviewed.free),
        choose(current.semi_static, reviewed.semi_static),
    )
    return Consensus._make(
        np.concatenate([now, then])[kept] for now, then, kept in zip(current, reviewed, chosen, strict=True)
    )


def _without_specks(consensus: Consensus, constraints: Constraints) -> Records:
    """Returns the occupied cells that may be added: those of a larger surface, and those of a steady post."""
    unlocked = ~constraints.locks_cells(consensus.occupied)
    seen, steady = consensus.occupied[unlocked], consensus.steady[unlocked]
    places = means(seen)
    is_large = KDTree(places).query_ball_point(places, SPECK_M, return_length=True) > SPECK_CELLS
    is_post = np.isfinite(KDTree(places[steady]).query(places, distance_upper_bound=CELL_M)[0])
    kept: Records = seen[is_large | is_post]
    return kept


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


def _moved(cells: Records, mapped: Ints, offset_m: Floats, movable: Bools) -> Bools:
    """Returns whether each movable cell is clearly off. Structure is not, if much around it is off too."""
    moved = np.zeros(len(cells), np.bool_)
    moved[mapped] = True
    moved[mapped[offset_m < OFF_M]] = False
    places, is_structure = means(cells), cells["weight"] >= UNKNOWN
    asked = moved & is_structure
    off, around = (
        KDTree(places[each]).query_ball_point(places[asked], SIGHT_M, return_length=True)
        for each in (asked, is_structure)
    )
    moved[asked] = off <= MAX_MOVED_SHARE * around
    return moved & movable
