"""Finds what repeats in a map. Stock stands in rows at an even pitch, which walls and furniture do not."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from fleet.arrays import Bools, Floats, Floats32
from fleet.maps.cells import CELL_M

BLOCK_CELLS = 96  # Each square of this side gets a pitch of its own,
MARGIN_CELLS = 48  # which is found with this much of the map around it.
PITCH_M = (0.75, 1.6)  # From one pallet to the next in a row, for every usual size of pallet.
REPEATS = 3  # A row must repeat this often. Two parallel walls repeat once.
# A shift by the pitch must put this much more of a row on itself than a shift by half the pitch does.
MIN_CONTRAST = 0.04
MIN_CELLS = 100  # A block with fewer cells holds no row, and they might repeat by chance.
ROW_M = 2.5  # The contrast of single cells is averaged over a square of this side.

Window = tuple[slice, slice]


def in_rows(occupied: Bools) -> Bools:
    """Marks the cells of a grid that belong to a row of things of a pallet's size."""
    contrast, padded = np.zeros(occupied.shape, np.float32), np.pad(occupied, MARGIN_CELLS).astype(np.float32)
    for block, window in _blocks(occupied):
        pitch = _pitch(padded[window])
        if pitch is not None:
            rows, columns = np.nonzero(occupied[block])
            for shift, sign in _comb(pitch):
                up, right = np.rint(shift).astype(int) + MARGIN_CELLS
                contrast[block][rows, columns] += sign * padded[window][rows + up, columns + right]
    size = round(ROW_M / CELL_M)
    total, count = (ndimage.uniform_filter(each, size) for each in (contrast, occupied.astype(np.float32)))
    return np.asarray(occupied & (total > MIN_CONTRAST * count))


def _blocks(occupied: Bools) -> Iterator[tuple[Window, Window]]:
    """Yields each block that holds enough cells, and the same block with its margin in the padded grid."""
    for row in range(0, occupied.shape[0], BLOCK_CELLS):
        for column in range(0, occupied.shape[1], BLOCK_CELLS):
            block, window = (
                (slice(row, row + side), slice(column, column + side))
                for side in (BLOCK_CELLS, BLOCK_CELLS + 2 * MARGIN_CELLS)
            )
            if occupied[block].sum() >= MIN_CELLS:
                yield block, window


def _comb(pitch: Floats) -> Iterator[tuple[Floats, float]]:
    """Yields the shifts by whole and by half pitches, each with its share in the contrast."""
    for step in range(1, REPEATS + 1):
        for way in (1, -1):
            yield way * step * pitch, 0.5 / REPEATS
            yield way * (step - 0.5) * pitch, -0.5 / REPEATS


def _pitch(window: Floats32) -> Floats | None:
    """Returns the shift in (rows, columns) at which the window repeats best, or None if it does not."""
    reach = round(REPEATS * PITCH_M[1] / CELL_M)
    shape = [fft.next_fast_len(side + 2 * reach, real=True) for side in window.shape]
    overlap = fft.irfft2(np.abs(fft.rfft2(window, shape)) ** 2, shape) / window.sum()
    pitches = np.mgrid[0 : reach + 1, -reach : reach + 1].reshape(2, -1) / REPEATS
    length_m = np.hypot(*pitches) * CELL_M
    pitches = pitches[:, (length_m >= PITCH_M[0]) & (length_m <= PITCH_M[1])]
    shifts = np.rint(np.multiply.outer(np.arange(1, 2 * REPEATS + 2) / 2, pitches)).astype(int)
    along = overlap[shifts[:, 0], shifts[:, 1]]
    contrast = (along[1::2] - (along[:-1:2] + along[2::2]) / 2).min(axis=0)
    return pitches[:, contrast.argmax()] if contrast.max() > MIN_CONTRAST else None
