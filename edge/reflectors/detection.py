"""Finds spots: runs of bright returns that are narrow enough to be a reflector."""

import math

import numpy as np

from edge import measurements as pt
from edge.reflectors.threshold import band
from fleet.arrays import Bools, Floats
from fleet.kernel import kernel

# These are the columns of a spot. OX, OY is where its beams began and UX, UY is their mean direction, in the
# vehicle frame. RANGE is that of its surface. ALONG and ACROSS are its variances along and across the beams.
# ROUND is 1 if it stands out from its background, as a post does and tape does not. CUT is 1 if something may
# hide a part of it. DELAY is its time after the scan's first beam.
OX, OY, UX, UY, RANGE, WIDTH, ALONG, ACROSS, ROUND, CUT, DELAY = range(11)
COLUMNS = 11

MAX_SPOTS = 48  # If a scan has more spots than this, the nearest are kept.
RANGE_SIGMA_M = 0.01  # The noise of one beam. A noisier scanner's excess is learned from the residuals.
BEARING_SIGMA_RAD = 2e-4
JUMP_M = 0.15  # Neighbouring returns further apart than this are on different things.
FOOTPRINT_RAD = 0.005  # A beam's own width makes bright things look wider.


@kernel
def _beside(points: Floats, edge: int, side: int, beams: int, closed: bool) -> int:
    """Returns the index of the next beam's point, to one `side` of the point `edge`.

    The result is -1 if that beam had no return, and -2 if there is no such beam. `closed` means that the scan
    covers a full circle.
    """
    beam = int(points[edge, pt.BEAM]) + side
    if not (closed or 0 <= beam < beams):
        return -2
    other = (edge + side) % len(points)
    return other if int(points[other, pt.BEAM]) == beam % beams else -1


@kernel
def _measure(points: Floats, first: int, count: int, step_rad: float, spot: Floats) -> None:
    """Fills in a spot's position, width, time and variances from `count` points, starting at `first`."""
    ox = oy = ux = uy = range_m = delay_s = 0.0
    for k in range(first, first + count):
        point = points[k % len(points)]
        ox, oy, delay_s = ox + point[pt.OX], oy + point[pt.OY], delay_s + point[pt.DELAY]
        dx, dy = point[pt.PX] - point[pt.OX], point[pt.PY] - point[pt.OY]
        length = math.sqrt(dx * dx + dy * dy)
        ux, uy, range_m = ux + dx / length, uy + dy / length, range_m + length
    length, range_m = math.sqrt(ux * ux + uy * uy), range_m / count
    spot[OX], spot[OY], spot[UX], spot[UY] = ox / count, oy / count, ux / length, uy / length
    spot[RANGE], spot[WIDTH], spot[DELAY] = range_m, count * step_rad * range_m, delay_s / count
    # Few beams sample a cylinder's curve unevenly, and each edge lies anywhere between two beams.
    spot[ALONG] = RANGE_SIGMA_M**2 / count + (0.1 * min(spot[WIDTH], 0.1) / count) ** 2
    spot[ACROSS] = (step_rad * range_m) ** 2 / 24 + (BEARING_SIGMA_RAD * range_m) ** 2


@kernel
def _surround(points: Floats, first: int, last: int, beams: int, closed: bool, spot: Floats) -> None:
    """Sets ROUND and CUT, by comparing the spot's range with those of the beams on either side."""
    behind, nearest = 0.0, 0.0
    for edge, side in ((first, -1), (last, 1)):
        other = _beside(points, edge, side, beams, closed)
        gap = points[other, pt.RANGE] - spot[RANGE] if other >= 0 else (1.0 if other == -1 else -1.0)
        behind, nearest = behind + 0.5 * gap, min(nearest, gap)
    flush = abs(behind) < 0.25 * spot[WIDTH] + RANGE_SIGMA_M and nearest > -0.5
    spot[ROUND] = 0.0 if flush else 1.0
    spot[CUT] = 1.0 if nearest < -JUMP_M and not flush else 0.0
    if spot[CUT]:
        spot[ACROSS] += 0.02**2
        spot[ALONG] += 0.01**2


@kernel
def find_spots(
    points: Floats, intensities: Floats, ceilings: Floats, contrast: float, step_rad: float, widest_m: float
) -> Floats:
    """Returns a row for each spot in a scan.

    A return is bright if its intensity exceeds `contrast` times the ceiling for its range (see `threshold`).
    """
    size, beams = len(points), len(intensities)
    closed = (beams + 0.5) * step_rad > 2 * math.pi
    lowest = math.inf
    for k in range(len(ceilings)):
        lowest = min(lowest, contrast * ceilings[k])
    bright = np.empty(size, np.bool_)
    for i in range(size):
        value = intensities[int(points[i, pt.BEAM])]
        bright[i] = value > lowest and value > contrast * ceilings[band(points[i, pt.RANGE])]
    spots, found = np.empty((MAX_SPOTS, COLUMNS)), 0
    for first in range(size):
        if not bright[first] or _goes_on(points, bright, first, -1, beams, closed):
            continue
        count = 1
        while count < size and _goes_on(points, bright, (first + count - 1) % size, 1, beams, closed):
            count += 1
        range_m = points[first, pt.RANGE]
        if ((count - 1) * step_rad - FOOTPRINT_RAD) * range_m > widest_m or count * step_rad > 2.0:
            continue
        slot = found
        if found == MAX_SPOTS:
            slot = 0
            for k in range(found):
                slot = k if spots[k, RANGE] > spots[slot, RANGE] else slot
            if spots[slot, RANGE] < range_m:
                continue
        _measure(points, first, count, step_rad, spots[slot])
        _surround(points, first, (first + count - 1) % size, beams, closed, spots[slot])
        found = max(found, slot + 1)
    return spots[:found]


@kernel
def _goes_on(points: Floats, bright: Bools, edge: int, side: int, beams: int, closed: bool) -> bool:
    """Returns whether the next return is on the same bright object. One beam between may have dropped out."""
    other = (edge + side) % len(points)
    apart = side * int(points[other, pt.BEAM] - points[edge, pt.BEAM])
    apart = apart % beams if closed else apart
    jump_m = abs(points[other, pt.RANGE] - points[edge, pt.RANGE])
    return bool(bright[other] and 1 <= apart <= 2 and jump_m < JUMP_M)
