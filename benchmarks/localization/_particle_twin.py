"""The particles' scoring kernel in vectorized NumPy: all poses and beams at once, without a loop."""

import numpy as np

from edge import measurements as pt
from edge.maps import surfels as sf
from edge.matching.residuals import BEARING_SIGMA_RAD, PIECE_M
from edge.relocalization.particles.scoring import BEHIND, DYNAMIC_SHARE, LIMIT, Scorer
from fleet.arrays import Floats, Floats32
from fleet.maps.cells import CELL_M


def numpy_score(scorer: Scorer, poses: Floats, blur: tuple[float, float] = (0.0, 0.0)) -> Floats:
    field, pool, points = scorer.maps.field, scorer.maps.pool, scorer.points
    px, py, ranges = points[:, pt.PX], points[:, pt.PY], points[:, pt.RANGE]
    c, s = np.cos(poses[2])[:, None], np.sin(poses[2])[:, None]
    x = (poses[0] - field.origin[0])[:, None] + c * px - s * py
    y = (poses[1] - field.origin[1])[:, None] + s * px + c * py
    rows, columns = field.nearest.shape
    cells = (y / CELL_M).clip(0, rows - 1).astype(np.intp) * columns
    cells += (x / CELL_M).clip(0, columns - 1).astype(np.intp)

    back = (points[:, pt.OX] - px + 1j * (points[:, pt.OY] - py)) / ranges
    back *= np.exp(1j * np.arctan2(s.sum(), c.sum()))
    variance = scorer.fit.sigma_m**2 + (BEARING_SIGMA_RAD * ranges) ** 2
    beams = np.array([back.real, back.imag, variance, blur[0] ** 2 + (blur[1] * ranges) ** 2])

    k = field.nearest.take(cells) >> 1
    table = np.ascontiguousarray(field.surfels.T)
    facing = table[sf.NX].take(k) * beams[0] + table[sf.NY].take(k) * beams[1]
    behind = (k >= 0) & (facing < BEHIND) & (table[sf.ONE_SIDED].take(k) > 0)
    k[behind] = field.backs[k[behind]]
    surfels = table.take(k, axis=1)
    closeness = _closeness(surfels, x, y, beams, scorer.fit.depth) * surfels[sf.WEIGHT] * (k >= 0)
    if scorer.use_dynamic:
        j = pool.grid.take(cells)
        failed = np.nonzero((closeness < DYNAMIC_SHARE) & (j >= 0))
        surfels = pool.surfels[j[failed]].T
        learned = _closeness(surfels, x[failed], y[failed], beams[:, failed[1]], 0.0)
        closeness[failed] = np.maximum(closeness[failed], DYNAMIC_SHARE * learned * (surfels[sf.WEIGHT] > 0))
    scores: Floats = closeness.mean(axis=1)
    return scores


def _closeness(surfels: Floats32, x: Floats, y: Floats, beams: Floats, depth: float) -> Floats:
    back_x, back_y, variance, widened = beams
    nx, ny, dx, dy = surfels[sf.NX], surfels[sf.NY], x - surfels[sf.X], y - surfels[sf.Y]
    facing, endless = nx * back_x + ny * back_y, surfels[sf.ALONG] >= sf.ENDLESS
    relief = depth * np.sqrt(surfels[sf.ACROSS]) * np.where(endless, np.copysign(1.0, facing), facing)
    across = nx * dx + ny * dy - relief
    along = np.maximum(np.abs(nx * dy - ny * dx) - PIECE_M * endless, 0.0)
    length = np.where(endless, 0.1 * PIECE_M**2, surfels[sf.ALONG] + variance) + widened
    closeness: Floats = LIMIT / (
        LIMIT + across**2 / (surfels[sf.ACROSS] + (variance + widened)) + along**2 / length
    )
    return closeness
