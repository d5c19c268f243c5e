"""Learns from the scans themselves above which intensity a return is from a reflector.

Reflectors are narrow, so wide surfaces show how bright ordinary things get. That brightness is called the
ceiling. It is kept for each band of range, so neither the scanner's unit of intensity nor its fall with range
matters.
"""

import math

import numpy as np

from edge import measurements as pt
from fleet.arrays import Floats
from fleet.kernel import kernel

BANDS = 16  # Each band covers half an octave of range, starting from 0.35 m.
# The histogram's intensity levels are logarithmic, and level 0 holds an intensity of zero.
LEVELS_PER_OCTAVE, LOWEST_OCTAVE, LEVELS = 8, -16, 384
WIDE_M = 0.6  # A wide surface is at least this wide, which is more than any reflector or safety vest.
SAMPLED_BEAMS = 150
CEILING_SHARE = 0.98  # Of the wide surfaces, this share is no brighter than the ceiling.
MIN_SAMPLES = 8.0  # A band with fewer samples takes its neighbour's ceiling.
MIN_CONTRAST = 1.3  # Scanners that saturate at 255 show reflectors little brighter than a white wall.
MAX_CONTRAST = 3.0  # Whatever is this much brighter than the ceiling counts, however bright others are.
REVIEW_SCANS = 16
FADE = 0.95  # Old samples are multiplied by this at each review, so that some 300 scans are remembered.


class Threshold:
    """One scanner's intensity threshold, which is `contrast` times the ceiling of a return's band.

    With a `fixed` intensity from the vehicle file, nothing is learned.
    """

    def __init__(self, fixed: float | None) -> None:
        self.ceilings = np.full(BANDS, math.inf if fixed is None else np.nextafter(fixed, -1.0))
        self._fixed = fixed is not None
        self._histogram = np.zeros((BANDS, LEVELS))
        self._scans = 0
        self._brightest = 1.0

    @property
    def contrast(self) -> float:
        """The factor on the ceiling. It goes halfway, in decibels, to the brightest thing seen lately."""
        return 1.0 if self._fixed else min(max(math.sqrt(self._brightest), MIN_CONTRAST), MAX_CONTRAST)

    def learn(self, points: Floats, intensities: Floats, step_rad: float) -> None:
        if self._fixed:
            return
        _sample(points, intensities, step_rad, self._scans, self._histogram)
        if self._scans < REVIEW_SCANS or self._scans % REVIEW_SCANS == 0:
            _review(self._histogram, self.ceilings)
            self._brightest = max(self._brightest * FADE, _brightest(points, intensities, self.ceilings))
        self._scans += 1


@kernel
def band(range_m: float) -> int:
    return min(max(math.floor(2 * math.log2(range_m)) + 3, 0), BANDS - 1)


@kernel
def _sample(points: Floats, intensities: Floats, step_rad: float, turn: int, histogram: Floats) -> None:
    """Adds wide surfaces to the histogram: the dimmer of two returns, WIDE_M apart at a similar range."""
    stride = max(len(points) // SAMPLED_BEAMS, 1)
    for i in range(turn % stride, len(points), stride):
        range_m = points[i, pt.RANGE]
        apart = int(min(WIDE_M / range_m, 1.0) / step_rad) + 1
        for j in (i - apart, i + apart):
            if not (0 <= j < len(points) and abs(points[j, pt.RANGE] - range_m) < 0.3 * range_m + 0.3):
                continue
            dimmer = min(intensities[int(points[i, pt.BEAM])], intensities[int(points[j, pt.BEAM])])
            level = 0
            if 0.0 < dimmer < math.inf:
                level = min(max(int((math.log2(dimmer) - LOWEST_OCTAVE) * LEVELS_PER_OCTAVE), 1), LEVELS - 1)
            histogram[band(range_m), level] += 0.5


@kernel
def _review(histogram: Floats, ceilings: Floats) -> None:
    """Recomputes each band's ceiling from the histogram, and fades the old samples."""
    nearer = math.inf
    for k in range(BANDS):
        total = 0.0
        for level in range(LEVELS):
            total += histogram[k, level]
        if total >= MIN_SAMPLES:
            level, below = 0, histogram[k, 0]
            while below < CEILING_SHARE * total:
                level += 1
                below += histogram[k, level]
            own = 2.0 ** ((level + 1) / LEVELS_PER_OCTAVE + LOWEST_OCTAVE) if level else 0.0
            # Surfaces get no brighter with range. If they seem to, a row of reflectors was sampled.
            own = min(own, 2 * nearer) if nearer > 0.0 or total < 10 * MIN_SAMPLES else own
            if nearer == math.inf:
                for before in range(k):
                    ceilings[before] = own
            nearer = own
            for level in range(LEVELS):
                histogram[k, level] *= FADE if total > 10 * MIN_SAMPLES else 1.0
        ceilings[k] = nearer
    if nearer == math.inf and _is_dark(histogram):
        for k in range(BANDS):
            ceilings[k] = 0.0


@kernel
def _is_dark(histogram: Floats) -> bool:
    """Returns whether nothing wide has been seen, as among poles in the open.

    Any return may then be a reflector.
    """
    for k in range(BANDS):
        for level in range(LEVELS):
            if level and histogram[k, level] >= MIN_SAMPLES / 2:
                return False
    return True


@kernel
def _brightest(points: Floats, intensities: Floats, ceilings: Floats) -> float:
    """Returns the largest ratio of a return's intensity to its ceiling, within a cap."""
    best = 1.0
    for i in range(len(points)):
        value, ceiling = intensities[int(points[i, pt.BEAM])], ceilings[band(points[i, pt.RANGE])]
        if value > best * ceiling:
            best = min(value / ceiling, 2 * MAX_CONTRAST**2)
    return best
