"""Finds the move that brings a map onto known points, or its walls onto the axes."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import Pose, rigid_fit
from fleet.maps.cells import means
from fleet.maps.site_map import SiteMap

MIN_SPAN_M = 0.5  # Points closer than this give no heading.
MAX_MISFIT_M = 0.3  # More than picking a point from a picture explains.
MAX_POINTS = 20_000
MIN_CELLS = 20
BIN_M = 0.02
# Histograms are smoothed at both widths and subtracted. The first hides the cells' lattice, and the second
# removes the building's outline.
SHARP_M, BROAD_M = 0.06, 0.5
STEPS_DEG = (0.25, 0.025, 0.0025)
MIN_CONTRAST = 2.0  # The best heading must score this many times the median one.


def fit_pairs(old: Floats, new: Floats) -> tuple[Pose, Floats]:
    """Returns the least-squares move from points (n, 2) to their partners, and each pair's residual."""
    a, b = old - old.mean(axis=0), new - new.mean(axis=0)
    if min(np.hypot(*a.T).max(), np.hypot(*b.T).max()) < MIN_SPAN_M / 2:
        raise InputError(f"the pairs give no heading; give two or more, at least {MIN_SPAN_M} m apart")
    new_from_old = rigid_fit(old, new)
    misfits_m = np.hypot(*(new_from_old.transform(old) - new).T)
    if misfits_m.max() > MAX_MISFIT_M:
        raise InputError(
            f"no turn and shift fits the pairs: pair {misfits_m.argmax() + 1} is {misfits_m.max():.2f} m "
            f"off, past the limit of {MAX_MISFIT_M} m; check their order, their unit and the axes"
        )
    return new_from_old, misfits_m


def square_to_walls(site_map: SiteMap) -> Pose:
    """Returns the smallest turn about the origin that lays the main walls along x and y."""
    points = means(site_map.cells())
    if len(points) >= MIN_CELLS:
        points = np.random.default_rng(0).permutation(points - points.mean(axis=0))[:MAX_POINTS]
        best_deg, reach_deg, contrasts = 0.0, 45.0, []
        for step_deg in STEPS_DEG:
            turns_deg = best_deg + np.arange(-reach_deg, reach_deg, step_deg)
            scores = [_sharpness(Pose(yaw=math.radians(each)).transform(points)) for each in turns_deg]
            best_deg, reach_deg = float(turns_deg[np.argmax(scores)]), step_deg
            contrasts.append(max(scores) / np.median(scores))
        if contrasts[0] >= MIN_CONTRAST:
            return Pose(yaw=math.radians(best_deg))
    raise InputError("the map has no main direction of walls; align it with --by or --pair")


def _sharpness(points: Floats) -> float:
    """Scores how much the points pile up when they are projected onto each axis."""
    total = 0.0
    for values in points.T:
        place = (values - values.min()) / BIN_M
        index = place.astype(np.int64)
        share, size = place - index, int(index.max()) + 2
        counts = np.pad(np.bincount(index, 1 - share, size) + np.bincount(index + 1, share, size), 100)
        sharp, broad = (gaussian_filter1d(counts, each / BIN_M) for each in (SHARP_M, BROAD_M))
        total += float(np.sum((sharp - broad) ** 2))
    return total
