"""Measures how far one scanner's scans disagree on where the surfaces are.

Facets that lie in one grid cell and face one way are taken for one surface. Each surface's offset and
direction are unknown, and are eliminated here (a Schur complement), which leaves equations in the poses.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleet.arrays import Floats, Ints
from fleetloc.mapping.mounts.facets import Facets
from fleetloc.mapping.mounts.reckoning import Complexes

# These are a scanner's unknowns: each but the sweep as a change to what is stated. The delay is that of the
# middle of the sweep. Ranges have an offset and a scale, so that their errors are not taken for the mount's.
X, Y, YAW, SWEEP, RANGE_OFFSET, RANGE_SCALE, DELAY = range(7)
SCANNER_UNKNOWNS = 7

DIRECTIONS = 8  # Facets are sorted into this many by their normals.
MIN_FACETS = 3  # Any two fit a surface.
ROUGHNESS_M, ROUGHNESS_PER_M = 0.005, 0.0005  # No surface is flatter, and no beam's direction surer.
ROUGHNESS_RAD = 0.03
OUTLIER_SIGMAS = 2.5  # A residual of this size has half the weight (Cauchy).
_GOLDEN = 0.6180339887  # Its multiples spread evenly over any interval.


class Level(NamedTuple):
    """A level says how loosely facets are gathered. Loose levels reach far, and tight ones are exact."""

    cell_m: float
    span_s: float  # Only scans this close in time are compared.
    blur_m: float  # The misalignment that is still expected.
    grid: int = 0  # Each number places the grid's borders elsewhere.


class Poses(NamedTuple):
    """These are the vehicle's poses and speeds at the middles of some sweeps."""

    time: Floats
    place: Complexes
    yaw: Floats
    velocity: Complexes  # in the vehicle's frame
    turn_rate: Floats
    turn_accel: Floats


class Placed(NamedTuple):
    """These are de-skewed facets in the frame of the poses."""

    place: Complexes
    normal: Complexes
    slopes: list[Complexes]  # How `place` moves with the pose's x, y and yaw, and each unknown up to DELAY.


def placed(facets: Facets, poses: Poses, origin: complex, unknowns: Floats) -> Placed:
    mount, scan = origin + complex(unknowns[X], unknowns[Y]), facets.scan
    heading, after_s = np.exp(1j * poses.yaw)[scan], unknowns[SWEEP] * facets.share
    velocity = heading * (poses.velocity + 1j * poses.turn_rate * mount)[scan]
    turn_rate = poses.turn_rate[scan] + poses.turn_accel[scan] * after_s / 2  # on the way to each facet
    axes = heading * np.exp(1j * (unknowns[YAW] + turn_rate * after_s))
    beam = axes * facets.place
    direction = beam / np.abs(beam)
    beam = beam * (1 + unknowns[RANGE_SCALE]) + direction * unknowns[RANGE_OFFSET]
    lever = heading * mount + velocity * after_s * (1 + 0.5j * turn_rate * after_s) + beam
    one, skew = np.ones(len(scan), complex), facets.share * (velocity + 1j * turn_rate * beam)
    slopes = [one, 1j * one, 1j * lever, heading, 1j * heading, 1j * beam, skew, direction, beam]
    return Placed(poses.place[scan] + lever, axes * facets.normal, slopes)


def surface_numbers(found: Placed, times: Floats, level: Level) -> Ints:
    """Returns the number of each facet's surface."""
    shift = level.grid * _GOLDEN
    cell = found.place * np.exp(1j * shift) / level.cell_m + shift * (1 + 1j)
    ix, iy = np.floor(cell.real).astype(np.int64), np.floor(cell.imag).astype(np.int64)
    way = np.floor(np.angle(found.normal) / (2 * np.pi) * DIRECTIONS + shift).astype(np.int64) % DIRECTIONS
    # Each cell cuts time elsewhere, so that any two scans in a row share most surfaces.
    span = np.floor(
        (times - times.min()) / level.span_s + (ix + 3 * iy) * _GOLDEN % 1 * (level.span_s < np.inf)
    )
    keys = ((ix * 2**20 + iy) * DIRECTIONS + way) * 2**10 + span.astype(np.int64)
    return np.unique(keys, return_inverse=True)[1]


def surface_equations(facets: Facets, found: Placed, poses: Poses, level: Level) -> tuple[Floats, int]:
    """Returns the normal equations, and the number of facets that lie on a surface of other scans.

    The columns are x, y and yaw of each pose, the scanner's unknowns up to DELAY, and last the residual.
    """
    surface = surface_numbers(found, poses.time[facets.scan], level)
    sizes = np.bincount(surface)[surface]

    def total(values: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(values):
            return np.asarray(total(values.real) + 1j * total(values.imag))
        return np.asarray(np.bincount(surface, values)[surface])

    rough = ROUGHNESS_M**2 + (ROUGHNESS_PER_M * np.abs(facets.place)) ** 2 + level.blur_m**2
    full, turn_full = 1 / (facets.variance + rough), 1 / (facets.normal_variance + ROUGHNESS_RAD**2)
    turn_full /= 1 + turn_full * (level.blur_m / level.cell_m) ** 2
    to_normal = np.exp(-1j * np.angle(total(turn_full * found.normal)))
    turns, trust = np.angle(found.normal * to_normal), np.ones(len(surface))
    for _ in range(3):
        weight, turn_weight = full * trust, turn_full * trust
        seen = (found.place - total(weight * found.place) / total(weight)) * to_normal
        across, along = seen.real, -seen.imag
        stiffness = total(weight * along**2 + turn_weight)
        tilt = total(weight * along * across + turn_weight * turns) / stiffness
        misfit = full * (across - tilt * along) ** 2
        # A surface on which the scans disagree, such as a person or two steps of a wall, counts for less.
        scatter = np.maximum(total(misfit * trust) / total(trust), 1.0)
        trust = 1 / (1 + (misfit / scatter + turn_full * (turns - tilt) ** 2) / OUTLIER_SIGMAS**2)
    shared = sizes >= MIN_FACETS
    scale = shared / scatter
    weight, turn_weight = weight * scale, turn_weight * scale

    count, width = len(surface), 3 * len(poses.time) + DELAY + 1
    rows = np.column_stack([*((each * to_normal).real for each in found.slopes), across])
    columns = np.column_stack(
        [3 * facets.scan[:, None] + np.arange(3), np.tile(np.arange(width - DELAY - 1, width), (count, 1))]
    )
    turn_at, turn_rows = [2, 3 + YAW, -1], np.column_stack([np.ones((count, 2)), turns])
    equations = _products(rows, weight, facets.scan, len(poses.time))
    padded = np.zeros_like(rows)
    padded[:, turn_at] = turn_rows
    equations += _products(padded, turn_weight, facets.scan, len(poses.time))

    kept = np.flatnonzero(shared)
    numbers = np.unique(surface[kept], return_inverse=True)[1]
    cells, size = (numbers[:, None] * width + columns[kept]).ravel(), (numbers.max(initial=-1) + 1) * width
    by_offset = rows[kept] * (weight[kept] / np.sqrt(total(weight)[kept]))[:, None]
    by_tilt = (rows * (weight * along)[:, None] + padded * turn_weight[:, None])[kept]
    by_tilt /= np.sqrt((stiffness * scale)[kept])[:, None]
    for each in (by_offset, by_tilt):
        coupling = np.bincount(cells, each.ravel(), size).reshape(-1, width)
        equations -= coupling.T @ coupling
    return equations, int((shared & (misfit < OUTLIER_SIGMAS**2)).sum())


def _products(rows: Floats, weights: Floats, scans: Ints, count: int) -> Floats:
    """Returns the weighted normal equations of rows whose first three columns belong to their scan's pose."""
    weighted, width = rows * weights[:, None], rows.shape[1]
    of_scan = sparse.csr_array((np.ones(len(scans)), (scans, np.arange(len(scans)))), (count, len(scans)))
    blocks = (of_scan @ (weighted[:, :3, None] * rows[:, None]).reshape(len(rows), -1)).reshape(
        count, 3, width
    )
    equations, own = np.zeros((3 * count + width - 3,) * 2), np.arange(3 * count).reshape(count, 3)
    equations[own[:, :, None], own[:, None]] = blocks[:, :, :3]
    equations[: 3 * count, 3 * count :] = blocks[:, :, 3:].reshape(3 * count, -1)
    equations[3 * count :, : 3 * count] = equations[: 3 * count, 3 * count :].T
    equations[3 * count :, 3 * count :] = weighted[:, 3:].T @ rows[:, 3:]
    return equations
