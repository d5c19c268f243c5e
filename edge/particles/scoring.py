"""How well a scan lies on the maps from each of many poses: the static map first, the dynamic where it fails."""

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
from fleet.arrays import Floats, Floats32
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M

LIMIT = ROBUST_SIGMAS**2  # A point this many variances off scores a half.
DYNAMIC_SHARE = 0.5  # A perfect fit to the dynamic map only equals a static fit that has reached LIMIT.
BEHIND = -0.2  # A beam whose cosine with a one-sided surfel's normal is below this comes from its back.
# Threads share out whole blocks of beams, so that the sums are the same to the bit for any number of them.
BLOCK_BEAMS = 16
WINDOW = 32  # One beam's ends fall in few cells, whose terms are kept in a square of this side.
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
def _set_terms(
    terms: Floats, at: int, surfels: Floats32, k: int, beam: tuple[float, ...], depth: float, top: float
) -> None:
    back_x, back_y, variance, widened = beam
    nx, ny = np.float64(surfels[k, sf.NX]), np.float64(surfels[k, sf.NY])
    if nx * back_x + ny * back_y < 0:
        nx, ny = -nx, -ny
    x, y, thickness = surfels[k, sf.X], surfels[k, sf.Y], np.float64(surfels[k, sf.ACROSS])
    endless = surfels[k, sf.ALONG] >= sf.ENDLESS
    across = 1.0 / math.sqrt(thickness + variance + widened)
    along = 1.0 / math.sqrt((0.1 * PIECE_M**2 if endless else surfels[k, sf.ALONG] + variance) + widened)
    relief = depth * math.sqrt(thickness) * (1.0 if endless else nx * back_x + ny * back_y)
    terms[at + A], terms[at + B] = across * nx, across * ny
    terms[at + C] = -across * (nx * x + ny * y + relief)
    terms[at + D], terms[at + E], terms[at + F] = -along * ny, along * nx, along * (ny * x - nx * y)
    terms[at + SLACK], terms[at + TOP] = along * PIECE_M if endless else 0.0, top


@kernel
def _closeness(terms: Floats, at: np.uint64, x: float, y: float) -> float:
    u = np.uint64  # An unsigned index spares the test for a negative one.
    across = terms[at + u(A)] * x + terms[at + u(B)] * y + terms[at + u(C)]
    along = abs(terms[at + u(D)] * x + terms[at + u(E)] * y + terms[at + u(F)]) - terms[at + u(SLACK)]
    along = max(along, 0.0)
    return float(terms[at + u(TOP)] / (LIMIT + across * across + along * along))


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
    nearest, surfels, backs, learned_index, learned = layers
    sigma, depth, blur_m, blur_rad = noise
    count, (rows, columns) = frames.shape[1], nearest.shape
    xs, ys, cells = np.empty(count), np.empty(count), np.empty(count, np.int64)
    slots = np.empty(count, np.uint64)
    # A slot holds a cell's static terms and then its dynamic ones.
    terms, held = np.zeros(WINDOW * WINDOW * 2 * TERMS), np.full(WINDOW * WINDOW, -1, np.int64)
    c, s = frames[2].sum(), frames[3].sum()
    c, s = c / math.hypot(c, s), s / math.hypot(c, s)
    for i in range(len(points)):
        if i // BLOCK_BEAMS % every != first:
            continue
        px, py, range_m, total = (
            points[i, pt.PX],
            points[i, pt.PY],
            points[i, pt.RANGE],
            sums[i // BLOCK_BEAMS],
        )
        bx, by = (points[i, pt.OX] - px) / range_m, (points[i, pt.OY] - py) / range_m
        variance = sigma * sigma + (BEARING_SIGMA_RAD * range_m) ** 2
        beam = (c * bx - s * by, s * bx + c * by, variance, blur_m**2 + (blur_rad * range_m) ** 2)
        for j in range(count):
            xs[j] = frames[0, j] + frames[2, j] * px - frames[3, j] * py
            ys[j] = frames[1, j] + frames[3, j] * px + frames[2, j] * py
        for j in range(count):  # The grid's rim is empty, so it serves for all that lies outside.
            column = np.int32(min(xs[j] * _PER_CELL if xs[j] > 0 else 0.0, columns - 1.0))
            row = np.int32(min(ys[j] * _PER_CELL if ys[j] > 0 else 0.0, rows - 1.0))
            cells[j] = i << 48 | row << 24 | column
            slots[j] = (row & WINDOW - 1) * WINDOW + (column & WINDOW - 1)
        for j in range(count):
            slot = slots[j]
            at = slot * np.uint64(2 * TERMS)
            if held[slot] != cells[j]:
                held[slot], start = cells[j], np.int64(at)
                in_row, in_column = cells[j] >> 24 & 0xFFFFFF, cells[j] & 0xFFFFFF
                terms[start + TOP] = terms[start + TERMS + TOP] = 0.0
                k = nearest[in_row, in_column] >> 1
                if (
                    k >= 0
                    and surfels[k, sf.ONE_SIDED]
                    and surfels[k, sf.NX] * beam[0] + surfels[k, sf.NY] * beam[1] < BEHIND
                ):
                    k = backs[k]
                if k >= 0:
                    _set_terms(terms, start, surfels, k, beam, depth, LIMIT * surfels[k, sf.WEIGHT])
                k = learned_index[in_row, in_column] if len(learned_index) else -1
                if k >= 0 and learned[k, sf.WEIGHT] > 0:
                    _set_terms(terms, start + TERMS, learned, k, beam, 0.0, LIMIT * DYNAMIC_SHARE)
            closeness = _closeness(terms, at, xs[j], ys[j])
            if closeness < DYNAMIC_SHARE and terms[at + np.uint64(TERMS + TOP)] > 0:
                closeness = max(closeness, _closeness(terms, at + np.uint64(TERMS), xs[j], ys[j]))
            total[j] += closeness
