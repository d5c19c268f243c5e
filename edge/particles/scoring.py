"""How well a scan fits from each of many poses: on the static map, and on the dynamic where that fails."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from edge.laser import points as pt
from edge.laser import surfels as sf
from edge.laser.dynamic_map import DynamicMap
from edge.laser.matcher import Fit
from edge.laser.residuals import BEARING_SIGMA_RAD, PIECE_M, ROBUST_SIGMAS, Layers
from fleet.arrays import Floats, Floats32, Ints, Ints32
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M

LIMIT = ROBUST_SIGMAS**2  # A point this many variances off scores a half.
DYNAMIC_SHARE = 0.5  # A perfect fit to the dynamic map only equals a static fit that has reached LIMIT.
BEHIND = -0.2  # A beam whose cosine with a one-sided surfel's normal is below this comes from its back.
# Threads share out whole blocks of beams, so that the sums are the same to the bit for any number of them.
BLOCK_BEAMS = 16
WINDOW = 32  # The cells in which one beam ends are told apart within a square of this side.
_PER_CELL = 1 / CELL_M

# Columns of a surfel's terms: a point is (A x + B y + C) standard deviations across it, and
# |D x + E y + F| - SLACK along it. A point on it scores TOP / LIMIT.
A, B, C, D, E, F, SLACK, TOP = range(8)
TERMS = 8


class Scorer(NamedTuple):
    """One scan against one pair of maps."""

    maps: DynamicMap
    points: Floats
    fit: Fit
    use_dynamic: bool
    threads: int = 1

    def score(self, poses: Floats, blur: tuple[float, float] = (0.0, 0.0)) -> Floats:
        """From 0 to 1 for each column (x, y, yaw) of `poses`, whose headings must be roughly alike.

        `blur` widens the surfels by how far position and heading may be off, in metres and radians.
        """
        field, pool = self.maps.field, self.maps.pool
        grid = pool.grid if self.use_dynamic else pool.grid[:0]
        layers = Layers(field.nearest, field.surfels, field.backs, grid, pool.surfels)
        x, y = field.origin
        frames = np.array([poses[0] - x, poses[1] - y, np.cos(poses[2]), np.sin(poses[2])])
        sums = np.zeros((math.ceil(len(self.points) / BLOCK_BEAMS), poses.shape[1]))
        threads = max(min(self.threads, len(sums)), 1)
        task = (layers, self.points, frames, (self.fit.sigma_m, self.fit.depth, *blur), sums, threads)
        others = [_pool(self.threads).submit(_score_blocks, *task, first) for first in range(1, threads)]
        _score_blocks(*task, 0)
        for other in others:
            other.result()
        scores: Floats = sums.sum(axis=0) / max(len(self.points), 1)
        return scores


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads - 1, thread_name_prefix="particles")  # The caller works too.


@kernel
def _find_ends(
    frames: Floats, px: float, py: float, shape: tuple[int, int], ends: Floats, cells: Ints
) -> None:
    """Where one beam ends from each pose. A cell is given as its row and column in one number."""
    for j in range(len(cells)):
        ends[0, j] = frames[0, j] + frames[2, j] * px - frames[3, j] * py
    for j in range(len(cells)):
        ends[1, j] = frames[1, j] + frames[3, j] * px + frames[2, j] * py
    for j in range(len(cells)):  # The grid's corner is empty, so it serves for all that lies outside.
        column, row = ends[0, j] * _PER_CELL, ends[1, j] * _PER_CELL
        inside = (column >= 0) & (column < shape[1]) & (row >= 0) & (row < shape[0])
        cells[j] = int(row) << 32 | int(column) if inside else 0


@kernel
def _list_distinct(cells: Ints, window: Ints32, distinct: Ints, places: Ints32) -> int:
    """Many poses end a beam in one cell. List each cell, give each pose its place there, and count them."""
    count = 0
    for j in range(len(cells)):
        slot = np.uint64((cells[j] >> 32 & WINDOW - 1) * WINDOW + (cells[j] & WINDOW - 1))
        place = np.uint32(window[slot])  # Unsigned indices spare the test for negative ones.
        if distinct[place] != cells[j] or place >= count:
            place = window[slot] = np.uint32(count)
            distinct[place] = cells[j]
            count += 1
        places[j] = place
    return count


@kernel
def _set_terms(
    surfels: Floats32, numbers: Ints32, count: int, beam: tuple[float, ...], depth: float, terms: Floats
) -> None:
    back_x, back_y, variance, widened = beam
    for at in range(count):
        k = numbers[at]
        if k < 0:
            terms[at, TOP] = 0.0
            continue
        nx, ny = np.float64(surfels[k, sf.NX]), np.float64(surfels[k, sf.NY])
        facing, endless = nx * back_x + ny * back_y, surfels[k, sf.ALONG] >= sf.ENDLESS
        x, y, thickness = surfels[k, sf.X], surfels[k, sf.Y], surfels[k, sf.ACROSS]
        length = 0.1 * PIECE_M**2 if endless else surfels[k, sf.ALONG] + variance
        across = np.float32(1) / np.sqrt(np.float32(thickness + variance + widened))
        along = np.float32(1) / np.sqrt(np.float32(length + widened))
        relief = depth * np.sqrt(thickness) * (math.copysign(1.0, facing) if endless else facing)
        terms[at, A], terms[at, B], terms[at, C] = (
            across * nx,
            across * ny,
            -across * (nx * x + ny * y + relief),
        )
        terms[at, D], terms[at, E], terms[at, F] = -along * ny, along * nx, along * (ny * x - nx * y)
        terms[at, SLACK], terms[at, TOP] = along * PIECE_M * endless, LIMIT * surfels[k, sf.WEIGHT]


@kernel
def _score_static(terms: Floats, places: Ints32, ends: Floats, work: Floats, best: Floats) -> None:
    """The look-ups stand in a loop of their own, which lets the divisions vectorize."""
    for j in range(len(places)):
        at, x, y = np.uint32(places[j]), ends[0, j], ends[1, j]
        work[0, j] = terms[at, A] * x + terms[at, B] * y + terms[at, C]
        work[1, j] = abs(terms[at, D] * x + terms[at, E] * y + terms[at, F]) - terms[at, SLACK]
        work[2, j] = terms[at, TOP]
    for j in range(len(places)):
        best[j] = _closeness(work[0, j], work[1, j], work[2, j])


@kernel
def _score_dynamic(
    terms: Floats, places: Ints32, ends: Floats, failed: Ints32, count: int, best: Floats
) -> None:
    for n in range(count):
        j = np.uint32(failed[n])
        at, x, y = np.uint32(places[j]), ends[0, j], ends[1, j]
        across = terms[at, A] * x + terms[at, B] * y + terms[at, C]
        along = abs(terms[at, D] * x + terms[at, E] * y + terms[at, F]) - terms[at, SLACK]
        best[j] = max(best[j], _closeness(across, along, DYNAMIC_SHARE * terms[at, TOP]))


@kernel
def _closeness(across: float, along: float, top: float) -> float:
    return top / (LIMIT + across * across + max(along, 0.0) ** 2)


@kernel
def _list_failed(best: Floats, failed: Ints32) -> int:
    count = 0
    for j in range(len(best)):
        failed[np.uint32(count)] = j
        count += int(best[j] < DYNAMIC_SHARE)
    return count


@kernel
def _pick_surfels(
    layers: Layers, distinct: Ints, count: int, beam: tuple[float, ...], numbers: Ints32
) -> bool:
    """Each cell's static and dynamic surfel, or -1. Returns whether there is any dynamic one."""
    nearest, surfels, backs, learned_index, learned = layers
    any_learned = False
    for at in range(count):
        row, column = distinct[at] >> 32, distinct[at] & 0xFFFFFFFF
        k = nearest[row, column] >> 1
        if k >= 0 and surfels[k, sf.ONE_SIDED]:
            k = backs[k] if surfels[k, sf.NX] * beam[0] + surfels[k, sf.NY] * beam[1] < BEHIND else k
        j = learned_index[row, column] if len(learned_index) else -1
        numbers[0, at], numbers[1, at] = k, j if j >= 0 and learned[j, sf.WEIGHT] > 0 else -1
        any_learned |= numbers[1, at] >= 0
    return any_learned


@kernel
def _score_blocks(
    layers: Layers,
    points: Floats,
    frames: Floats,
    noise: tuple[float, ...],
    sums: Floats,
    every: int,
    first: int,
) -> None:
    sigma, depth, blur_m, blur_rad = noise
    size, shape = frames.shape[1], (layers.nearest.shape[0], layers.nearest.shape[1])
    ends, best, terms = np.empty((2, size)), np.empty(size), np.zeros((size, TERMS))
    work, failed = np.empty((3, size)), np.empty(size, np.int32)
    cells, distinct, window = (
        np.empty(size, np.int64),
        np.zeros(size, np.int64),
        np.zeros(WINDOW**2, np.int32),
    )
    places, numbers = np.empty(size, np.int32), np.empty((2, size), np.int32)
    static, dynamic = numbers[0], numbers[1]
    heading = math.atan2(frames[3].sum(), frames[2].sum())
    c, s = math.cos(heading), math.sin(heading)
    for i in range(len(points)):
        block = i // BLOCK_BEAMS
        if block % every != first:
            continue
        px, py, range_m = points[i, pt.PX], points[i, pt.PY], points[i, pt.RANGE]
        bx, by = (points[i, pt.OX] - px) / range_m, (points[i, pt.OY] - py) / range_m
        variance = sigma * sigma + (BEARING_SIGMA_RAD * range_m) ** 2
        beam = (c * bx - s * by, s * bx + c * by, variance, blur_m**2 + (blur_rad * range_m) ** 2)
        _find_ends(frames, px, py, shape, ends, cells)
        count = _list_distinct(cells, window, distinct, places)
        any_learned = _pick_surfels(layers, distinct, count, beam, numbers)
        _set_terms(layers.surfels, static, count, beam, depth, terms)
        _score_static(terms, places, ends, work, best)
        failures = _list_failed(best, failed) if any_learned else 0
        if failures:
            _set_terms(layers.learned, dynamic, count, beam, 0.0, terms)
            _score_dynamic(terms, places, ends, failed, failures, best)
        for j in range(size):
            sums[block, j] += best[j]
