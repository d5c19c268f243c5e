"""The NDT scan match: robust Gauss-Newton from a guess, coarse to fine."""

import math
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.maps.field import Field
from edge.matching import quality
from edge.matching import residuals as rs
from edge.matching.patches import reweigh, thin_out
from edge.matching.seen_through import share_seen_through
from edge.matching.solve import eliminate, solve
from edge.scan.sweep import Sigmas
from fleet.arrays import Floats, Floats32, Ints32
from fleet.geometry import Pose, wrap
from fleet.kernel import kernel

COARSE_POINTS = 120  # Enough while the surfels are still blurred.
BLUR_STEP = 0.6  # The blur shrinks by this factor with each step.
MAX_BLUR_M, MAX_BLUR_RAD = 0.3, 0.08  # More would reach past the field.
MAX_FINE_STEPS = 10
SETTLED = 0.01  # A step shorter than this many `Fit.sigma_m` ends the match.
# The guess holds the pose this many times less than it claims, which keeps open directions from wandering.
PRIOR_SLACK = 3.0
PATCH_GAIN = 0.55  # What the patches' weights leave of an unchanged scan's information, on average.
USUAL_UNKNOWN, UNKNOWN_SIGMA_M = 0.35, 0.6  # A fix's error grows by this with the unknown share past that.
MIN_CHI_SQUARE = 0.25  # Residuals smaller than this are luck.

_Triple = tuple[float, float, float]
NO_DYNAMIC_MAP = np.zeros((0, 0), np.int32), np.zeros((0, 0), np.float32)


class Fit(NamedTuple):
    """How the scans of one scanner lie on one map."""

    sigma_m: float = 0.02
    # How many of a surfel's standard deviations before its mean the beams end. Occupancy grids have their
    # walls too deep, as beams clear the near side and nothing clears the far one.
    depth: float = 0.0
    # The part of `sigma_m` that is the map's error, on a map fine enough to judge patches by; else 0.
    map_sigma_m: float = 0.0


ROUGH, _EXACT, PLAIN = Sigmas(), Sigmas(0.0, 0.0), Fit()


class Match(NamedTuple):
    fix: Floats  # The pose, then three rows R with R'R its information; a row of zeros is an open direction.
    pinned: int  # How many of those rows are not zero.
    score: float  # 0 to 1, smooth: for comparing matches of one scan with one `Fit`.
    explained: float  # The share of the points on the static map,
    learned: float  # on the dynamic map only,
    seen_through: float  # and on neither, after passing through a mapped surface.
    behind: float  # About the share just behind a mapped surface, which no clutter explains.
    beam_variance: float  # m2, see `quality.noise`
    map_variance: float
    depth_error: float
    weakest: tuple[float, float, float]  # The direction that the static map pins least, and its information.
    skew: tuple[float, float, float]  # Corrections to the twist.

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.fix[:3].tolist()
        return Pose(x, y, wrap(yaw))

    @property
    def known(self) -> float:
        """The share of the points on either map."""
        return self.explained + self.learned

    @property
    def information(self) -> Floats:
        rows = self.fix[3:].reshape(3, 3)
        return rows.T @ rows


def match(
    field: Field,
    points: Floats,
    guess: Pose,
    sigmas: Sigmas | None = ROUGH,
    fit: Fit = PLAIN,
    dynamic: tuple[Ints32, Floats32] = NO_DYNAMIC_MAP,
) -> Match:
    """Match de-skewed points. It converges from about 0.4 m and 10 degrees off.

    Without `sigmas` the guess is only assessed.
    """
    x, y = field.origin
    fix = np.empty(12)
    start = (float(guess[0] - x), float(guess[1] - y), float(guess[2]), 0.0, 0.0, 0.0)
    found = _match(
        field.nearest,
        field.surfels,
        field.backs,
        *dynamic,
        points,
        start,
        (*(sigmas or _EXACT),),
        (*fit,),
        sigmas is not None,
        fix,
    )
    fix[0] += x
    fix[1] += y
    return Match(fix, *found)


@kernel
def _add_prior(
    system: Floats, unknowns: Floats, start: tuple[float, ...], sigmas: tuple[float, ...], first: int
) -> None:
    for k in range(first, rs.UNKNOWNS):
        system[k, k] += sigmas[k] ** -2
        system[k, rs.UNKNOWNS] += (start[k] - unknowns[k]) * sigmas[k] ** -2


@kernel
def _match(
    nearest: Ints32,
    surfels: Floats32,
    backs: Ints32,
    learned_index: Ints32,
    learned: Floats32,
    points: Floats,
    start: tuple[float, ...],
    guess_sigmas: tuple[float, ...],
    fit: tuple[float, ...],
    refine: bool,
    fix: Floats,
) -> tuple[int, float, float, float, float, float, float, float, float, _Triple, _Triple]:
    layers = rs.Layers(nearest, surfels, backs, learned_index, learned)
    pairs = np.empty((len(points) + 1, rs.COLUMNS))
    system, step, unknowns = (
        np.empty((rs.UNKNOWNS, rs.UNKNOWNS + 1)),
        np.empty(rs.UNKNOWNS),
        np.empty(rs.UNKNOWNS),
    )
    for k in range(rs.UNKNOWNS):
        unknowns[k] = start[k]
    position, heading = PRIOR_SLACK * guess_sigmas[0] + fit[0] / 4, PRIOR_SLACK * guess_sigmas[1] + fit[0] / 8
    sigmas = (
        position,
        position,
        heading,
        max(guess_sigmas[2], 1e-6),
        max(guess_sigmas[3], 1e-6),
        max(guess_sigmas[4], 1e-6),
    )
    blur, fine_steps = (min(guess_sigmas[0], MAX_BLUR_M), min(guess_sigmas[1], MAX_BLUR_RAD)), 0
    while True:
        coarse = blur[0] + quality.LEVER_M * blur[1] > 0.7 * fit[0]
        stride = max(len(points) // COARSE_POINTS, 1) if coarse else 1
        score = rs.associate(
            layers, points, stride, unknowns, (fit[0], fit[1]), blur if coarse else (0.0, 0.0), pairs
        )
        slack = (blur[0] + quality.LEVER_M * blur[1]) * 0.5**fine_steps
        if fit[2] == 0:
            thin_out(pairs, stride)
        elif not coarse:
            reweigh(layers, pairs, unknowns, fit[0], fit[2], slack)
        rs.accumulate(points, pairs, stride, unknowns[2], system)
        _add_prior(system, unknowns, start, sigmas, 0)
        solve(system, step)
        fine_steps += not coarse
        length = math.sqrt(step[0] ** 2 + step[1] ** 2 + (quality.LEVER_M * step[2]) ** 2)
        if not refine or (not coarse and (length < SETTLED * fit[0] or fine_steps > MAX_FINE_STEPS)):
            break
        for k in range(rs.UNKNOWNS):
            unknowns[k] += step[k]
        blur = (BLUR_STEP * blur[0], BLUR_STEP * blur[1])

    rs.accumulate(points, pairs, stride, unknowns[2], system)
    _add_prior(system, unknowns, start, sigmas, 3)
    for k in range(rs.UNKNOWNS - 1, 2, -1):
        eliminate(system, k)
    explained, learned_share, behind = quality.shares(points, pairs)
    own, shared, chi_square = quality.noise(points, pairs)
    # The map's error stays from scan to scan, so it is no part of a fix's noise: estimates add it.
    inflation = max(chi_square, MIN_CHI_SQUARE) * (PATCH_GAIN if fit[2] > 0 else 1.0)
    fix[0], fix[1], fix[2] = unknowns[0], unknowns[1], unknowns[2]
    moved_m = math.hypot(unknowns[0] - start[0], unknowns[1] - start[1])
    pinned = quality.make_fix(points, pairs, system, inflation, moved_m, fix)
    through = share_seen_through(nearest, surfels, points, pairs, unknowns)
    deeper = quality.depth_error(points, pairs)
    return (
        pinned,
        score,
        explained,
        learned_share,
        through,
        behind,
        own,
        shared,
        deeper,
        quality.weakest(points, pairs),
        (unknowns[3], unknowns[4], unknowns[5]),
    )


def tempered(found: Match) -> Floats:
    """The fix, less sure where much of the scan is on neither map.

    Some points of unknown surfaces then fall near mapped ones, and would hold the pose there.
    """
    excess = 1.0 - found.known - USUAL_UNKNOWN
    if excess <= 0:
        return found.fix
    rows = found.fix[3:].reshape(3, 3)
    sizes = np.linalg.norm(rows / (1.0, 1.0, quality.LEVER_M), axis=1, keepdims=True)
    return np.concatenate([found.fix[:3], (rows / np.hypot(1.0, sizes * excess * UNKNOWN_SIGMA_M)).ravel()])


def unskewed(points: Floats, found: Match) -> Floats:
    """The points with the match's corrections to the de-skew."""
    forward, left, turn_rate = found.skew
    if abs(forward) + abs(left) + abs(turn_rate) < 1e-4:
        return points
    corrected, delay = points.copy(), points[:, pt.DELAY]
    corrected[:, pt.PX] += delay * (forward - turn_rate * points[:, pt.PY])
    corrected[:, pt.PY] += delay * (left + turn_rate * points[:, pt.PX])
    return corrected
