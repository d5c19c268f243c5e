"""Scores how well a scan fits from each of many poses, on the static map and else on the dynamic map.

The loops take one beam at a time for all poses. Most poses end that beam in the same few cells, so each
cell's surfel is prepared only once.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.maps import surfels as sf
from edge.maps.dynamic_map import DynamicMap
from edge.matching.matcher import Fit
from edge.matching.residuals import BEARING_SIGMA_RAD, PIECE_M, ROBUST_SIGMAS, Layers
from fleet.arrays import Floats, Floats32, Ints, Ints32
from fleet.kernel import kernel, leaf
from fleet.maps.cells import CELL_M

LIMIT = ROBUST_SIGMAS**2  # A point with this squared Mahalanobis distance scores a half.
DYNAMIC_SHARE = 0.5  # A perfect fit to the dynamic map scores the same as a static fit at LIMIT.
BEHIND = -0.2  # A beam whose cosine with a one-sided surfel's normal is below this comes from its back.
# Threads share out whole blocks of beams, so that the sums are the same to the bit for any number of them.
BLOCK_BEAMS = 16
WINDOW = 32  # The side, in cells, of the hash table that finds the distinct cells in which one beam ends.
_PER_CELL, _LIMIT, _ZERO = np.float32(1 / CELL_M), np.float32(LIMIT), np.float32(0)

# These are the columns of a surfel's terms. A point (x, y) lies A x + B y + C standard deviations across the
# surfel, and |D x + E y + F| - SLACK along it. A point right on it scores TOP / LIMIT.
A, B, C, D, E, F, SLACK, TOP = range(8)
TERMS = 8


class Scorer(NamedTuple):
    """Scores poses for one scan against the static and the dynamic map."""

    maps: DynamicMap
    points: Floats
    fit: Fit
    use_dynamic: bool
    threads: int = 1

    def score(self, poses: Floats, blur: tuple[float, float] = (0.0, 0.0)) -> Floats:
        """Returns a score from 0 to 1 for each column (x, y, yaw) of `poses`, whose headings must be similar.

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


@leaf
def _find_ends(
    offsets: Floats32,
    point: tuple[float, float],
    corner: tuple[int, int],
    shape: tuple[int, int],
    shift: tuple[float, float],
    ends: Floats32,
    cells: Ints32,
) -> None:
    """Fills in where one beam ends from each pose, relative to the cell `corner`, and in which cell."""
    px, py, x, y = np.float32(point[0]), np.float32(point[1]), np.float32(shift[0]), np.float32(shift[1])
    for j in range(ends.shape[1]):
        ends[0, j] = x + offsets[0, j] + offsets[2, j] * px - offsets[3, j] * py
    for j in range(ends.shape[1]):
        ends[1, j] = y + offsets[1, j] + offsets[3, j] * px + offsets[2, j] * py
    for axis in range(2):  # An end outside the grid is given the nearest cell on its edge.
        first, last = np.float32(corner[axis]), np.float32(shape[axis] - 1)
        for j in range(ends.shape[1]):
            cell = np.floor(ends[1 - axis, j] * _PER_CELL) + first
            cell = cell if cell > _ZERO else _ZERO
            cells[axis, j] = np.int32(cell if cell < last else last)


@leaf
def _list_distinct(cells: Ints32, window: Ints32, distinct: Ints, places: Ints32) -> int:
    """Lists the distinct cells in which a beam ends, and returns their number.

    `places` receives the index of each pose's cell in that list.
    """
    for j in range(len(places)):  # A loop of its own vectorizes.
        places[j] = (cells[0, j] & WINDOW - 1) * WINDOW + (cells[1, j] & WINDOW - 1)
    count = 0
    for j in range(len(places)):
        cell, slot = np.int64(cells[0, j]) << 32 | cells[1, j], np.uint32(places[j])
        place = np.uint32(window[slot])  # Unsigned indices spare the test for negative ones.
        if distinct[place] != cell or place >= count:
            place = window[slot] = np.uint32(count)
            distinct[place] = cell
            count += 1
        places[j] = place
    return count


@leaf
def _set_terms(
    surfels: Floats32, numbers: Ints32, count: int, beam: tuple[float, ...], depth: float, terms: Floats32
) -> None:
    """Computes the terms of the first `count` surfels in `numbers` for one beam.

    `beam` holds the unit vector back to the scanner, the point's variance, the blur's variance, and the
    origin (x, y) of the terms.
    """
    single = np.float32
    back_x, back_y, variance, widened = single(beam[0]), single(beam[1]), single(beam[2]), single(beam[3])
    for at in range(count):
        if numbers[at] < 0:
            terms[at, TOP] = 0.0
            continue
        k = np.uint32(numbers[at])
        nx, ny, thickness = surfels[k, sf.NX], surfels[k, sf.NY], surfels[k, sf.ACROSS]
        x, y = single(surfels[k, sf.X] - beam[4]), single(surfels[k, sf.Y] - beam[5])
        facing, endless = nx * back_x + ny * back_y, surfels[k, sf.ALONG] >= single(sf.ENDLESS)
        length = single(0.1 * PIECE_M**2) if endless else surfels[k, sf.ALONG] + variance
        across, along = (
            single(1) / np.sqrt(thickness + variance + widened),
            single(1) / np.sqrt(length + widened),
        )
        relief = single(depth) * np.sqrt(thickness) * (np.copysign(single(1), facing) if endless else facing)
        terms[at, A], terms[at, B] = across * nx, across * ny
        terms[at, C] = -across * (nx * x + ny * y + relief)
        terms[at, D], terms[at, E], terms[at, F] = -along * ny, along * nx, along * (ny * x - nx * y)
        terms[at, SLACK] = along * single(PIECE_M) if endless else _ZERO
        terms[at, TOP] = _LIMIT * surfels[k, sf.WEIGHT]


@leaf
def _score_static(terms: Floats32, places: Ints32, ends: Floats32, work: Floats32, best: Floats32) -> None:
    """Writes one beam's score on the static map from each pose into `best`.

    The look-ups have a loop of their own, so that the divisions vectorize.
    """
    for j in range(len(places)):
        at, x, y = np.uint32(places[j]), ends[0, j], ends[1, j]
        work[0, j] = terms[at, A] * x + terms[at, B] * y + terms[at, C]
        work[1, j] = abs(terms[at, D] * x + terms[at, E] * y + terms[at, F]) - terms[at, SLACK]
        work[2, j] = terms[at, TOP]
    for j in range(len(places)):
        best[j] = _closeness(work[0, j], work[1, j], work[2, j])


@leaf
def _score_dynamic(
    terms: Floats32, places: Ints32, ends: Floats32, failed: Ints32, count: int, best: Floats32
) -> None:
    """Raises the scores of the `failed` poses where the dynamic map fits the beam better."""
    for n in range(count):
        j = np.uint32(failed[n])
        at, x, y = np.uint32(places[j]), ends[0, j], ends[1, j]
        across = terms[at, A] * x + terms[at, B] * y + terms[at, C]
        along = abs(terms[at, D] * x + terms[at, E] * y + terms[at, F]) - terms[at, SLACK]
        best[j] = max(best[j], _closeness(across, along, np.float32(DYNAMIC_SHARE) * terms[at, TOP]))


@kernel
def _closeness(across: np.float32, along: np.float32, top: np.float32) -> np.float32:
    beyond = max(along, _ZERO)
    return top / (_LIMIT + across * across + beyond * beyond)


@leaf
def _list_failed(best: Floats32, failed: Ints32) -> int:
    """Lists the poses whose score the dynamic map could improve, and returns their number."""
    count = 0
    for j in range(len(best)):
        failed[np.uint32(count)] = j
        count += int(best[j] < DYNAMIC_SHARE)
    return count


@leaf
def _pick_surfels(
    layers: Layers, distinct: Ints, count: int, beam: tuple[float, ...], numbers: Ints32
) -> bool:
    """Fills in each cell's static and dynamic surfel, or -1. Returns whether there is any dynamic one."""
    nearest, surfels, backs, learned_index, learned = layers
    any_learned = False
    for at in range(count):
        row, column = np.uint32(distinct[at] >> 32), np.uint32(distinct[at] & 0xFFFFFFFF)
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
    """Adds up the scores of every `every`th block of beams, from block `first` on, in the rows of `sums`.

    A column of `frames` is a pose, as x, y and the cosine and sine of its yaw.
    """
    sigma, depth, blur_m, blur_rad = noise
    size, shape = frames.shape[1], (layers.nearest.shape[0], layers.nearest.shape[1])
    ends, best = np.empty((2, size), np.float32), np.empty(size, np.float32)
    terms, offsets = np.zeros((size, TERMS), np.float32), np.empty((4, size), np.float32)
    # Single precision doubles the vector width, and is exact enough relative to the first pose.
    for k in range(4):
        for j in range(size):
            offsets[k, j] = frames[k, j] - frames[k, 0]
    work, failed = np.empty((3, size), np.float32), np.empty(size, np.int32)
    cells, distinct, window = (
        np.empty((2, size), np.int32),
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
        x, y = (
            frames[0, 0] + frames[2, 0] * px - frames[3, 0] * py,
            frames[1, 0] + frames[3, 0] * px + frames[2, 0] * py,
        )
        row, column = math.floor(y / CELL_M), math.floor(x / CELL_M)
        widened = blur_m**2 + (blur_rad * range_m) ** 2
        beam = (c * bx - s * by, s * bx + c * by, variance, widened, column * CELL_M, row * CELL_M)
        _find_ends(offsets, (px, py), (row, column), shape, (x - beam[4], y - beam[5]), ends, cells)
        count = _list_distinct(cells, window, distinct, places)
        any_learned = _pick_surfels(layers, distinct, count, beam, numbers)
        _set_terms(layers.surfels, static, count, beam, depth, terms)
        _score_static(terms, places, ends, work, best)
        failures = _list_failed(best, failed) if any_learned else 0
        if failures:
            _set_terms(layers.learned, dynamic, count, beam, 0.0, terms)
            _score_dynamic(terms, places, ends, failed, failures, best)
        total = sums[block]
        for j in range(size):
            total[j] += best[j]
