"""Reduces a scan to facets: short pieces of the straight surfaces in it."""

import math
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.measurements import Scan
from edge.scan.points import deskew
from fleet.arrays import Floats, Ints
from fleet.kernel import kernel
from fleetloc.mapping.mounts.reckoning import Complexes
from fleetloc.mapping.slam.surface import range_sigma_m

FACET_M = 0.3  # A longer surface is cut into facets of about this length.
MIN_RETURNS = 5  # The first and the last return of a surface are often mixed pixels, and are dropped.
MIN_SIGMA_M = 0.005  # Ranges that are rounded to centimetres can look free of noise.
SIGMA_PER_M = 0.001  # Range noise grows by this much with each metre.
SPLIT_GAIN = 14.0  # Two lines must fit better than one by this many variances. Noise alone seldom does that.
MIN_SQUARENESS = (
    0.17  # The cosine of the incidence. A line that runs more along the beams is a jump in range.
)
MAX_NORMAL_SIGMA_RAD = 0.1  # A piece whose direction is less sure may as well be a corner or a post.
# A beam sees the vehicle itself if this share of its ranges are alike, and shorter than OWN_REACH_M.
OWN_SHARE, OWN_REACH_M = 0.75, 2.5


class Facets(NamedTuple):
    """These are the facets of some scans of one scanner, as seen from it along the vehicle's stated axes.

    Places and directions in the plane are complex numbers, x + iy.
    """

    scan: Ints
    place: Complexes
    normal: Complexes  # It has unit length and points to the scanner's side.
    share: Floats  # Where the facet lies in the sweep, from -0.5 at the first listed beam to 0.5 at the last.
    variance: Floats  # of `place` along `normal`, in m2
    normal_variance: Floats  # in rad2


class FacetFinder:
    """This finds one scanner's facets. A sample of its scans shows its noise and the vehicle's own parts."""

    def __init__(self, sample: list[Scan]) -> None:
        sigmas = [range_sigma_m(points) for points in map(deskew, sample) if len(points) > MIN_RETURNS]
        self._sigma_m = max(float(np.median(sigmas or 0.0)), MIN_SIGMA_M)
        ranges = np.array([each.ranges for each in sample if len(each.ranges) == len(sample[0].ranges)])
        ranges = np.nan_to_num(ranges, nan=2 * OWN_REACH_M, posinf=2 * OWN_REACH_M)
        usual = np.median(ranges, axis=0)
        steady = (np.abs(ranges - usual) < 3 * self._sigma_m).mean(axis=0) > OWN_SHARE
        self._own = steady & (usual < OWN_REACH_M)

    def facets(self, scans: list[Scan]) -> Facets:
        tables = [self._table(scan) for scan in scans]
        x, y, normal_x, normal_y, *rest = np.concatenate([np.zeros((0, 7)), *tables]).T
        numbers = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
        return Facets(numbers, x + 1j * y, normal_x + 1j * normal_y, *rest)

    def _table(self, scan: Scan) -> Floats:
        points = deskew(scan)
        if len(scan.ranges) == len(self._own):
            points = points[~self._own[points[:, pt.BEAM].astype(int)]]
        x, y = (points[:, : pt.PY + 1] - scan.geometry.origin).T.copy()
        return _facets(x, y, points[:, pt.BEAM] / max(len(scan.ranges) - 1, 1) - 0.5, self._sigma_m)


@kernel
def _line(sums: Floats, first: int, end: int) -> tuple[float, float, float, float]:
    """Returns the scatter of points `first` to `end` across their best line, and then as xx, xy and yy."""
    x, y = sums[end, 0] - sums[first, 0], sums[end, 1] - sums[first, 1]
    xx = sums[end, 2] - sums[first, 2] - x * x / (end - first)
    xy = sums[end, 3] - sums[first, 3] - x * y / (end - first)
    yy = sums[end, 4] - sums[first, 4] - y * y / (end - first)
    return (xx + yy) / 2 - math.sqrt((xx - yy) ** 2 / 4 + xy * xy), xx, xy, yy


@kernel
def _split(x: Floats, y: Floats, sums: Floats, first: int, end: int, variance: float) -> int:
    """Returns where to split a run of points: at a gap, else where two lines fit far better, else 0."""
    best, least = 0, _line(sums, first, end)[0] - SPLIT_GAIN * variance
    for i in range(first + 1, end):
        gap = (x[i] - x[i - 1]) ** 2 + (y[i] - y[i - 1]) ** 2
        across = (x[i] * y[i - 1] - y[i] * x[i - 1]) ** 2 / (x[i] ** 2 + y[i] ** 2)
        if gap > across / MIN_SQUARENESS**2 + 2 * SPLIT_GAIN * variance or across > FACET_M**2:
            return i
        scatter = _line(sums, first, i)[0] + _line(sums, i, end)[0]
        if scatter < least:
            best, least = i, scatter
    return best


@kernel
def _facets(x: Floats, y: Floats, shares: Floats, sigma_m: float) -> Floats:
    """Splits the points into straight runs, and returns a row for each facet in the order of `Facets`."""
    sums, rows, count = np.zeros((len(x) + 1, 6)), np.empty((len(x), 7)), 0
    for i in range(len(x)):
        terms = (x[i], y[i], x[i] * x[i], x[i] * y[i], y[i] * y[i], shares[i])
        for k in range(6):
            sums[i + 1, k] = sums[i, k] + terms[k]
    runs = [(0, len(x))]
    while runs:
        first, end = runs.pop()
        if end - first < MIN_RETURNS:
            continue
        middle = (first + end) // 2
        variance = sigma_m**2 + SIGMA_PER_M**2 * (x[middle] ** 2 + y[middle] ** 2)
        at = _split(x, y, sums, first, end, variance)
        if at:
            runs.append((first, at))
            runs.append((at, end))
            continue
        first, end = first + 1, end - 1
        across, xx, xy, yy = _line(sums, first, end)
        normal_variance = variance / max(xx + yy - 2 * across, 1e-12)
        if normal_variance > MAX_NORMAL_SIGMA_RAD**2:
            continue
        along = math.atan2(2 * xy, xx - yy) / 2
        normal_x, normal_y = -math.sin(along), math.cos(along)
        if normal_x * x[middle] + normal_y * y[middle] > 0:
            normal_x, normal_y = -normal_x, -normal_y
        pieces = int(math.hypot(x[end - 1] - x[first], y[end - 1] - y[first]) / FACET_M) + 1
        for i in range(first + 1, end + 1):
            if i < end and (pieces == 1 or math.hypot(x[i] - x[first], y[i] - y[first]) < FACET_M):
                continue
            size = i - first
            mean_x, mean_y = (sums[i, 0] - sums[first, 0]) / size, (sums[i, 1] - sums[first, 1]) / size
            squareness = -(normal_x * mean_x + normal_y * mean_y) / math.hypot(mean_x, mean_y)
            if squareness > MIN_SQUARENESS:
                share, spread = (sums[i, 5] - sums[first, 5]) / size, variance * squareness**2 / size
                row = (mean_x, mean_y, normal_x, normal_y, share, spread, normal_variance * pieces)
                for k in range(7):
                    rows[count, k] = row[k]
                count += 1
            first = i
    return rows[:count]
