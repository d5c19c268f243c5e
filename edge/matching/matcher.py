"""Matches a scan to the NDT map by robust Gauss-Newton, starting from a guess.

The match runs from coarse to fine. At first the surfels are blurred (widened) by the guess's uncertainty, so
that distant points still pull. The blur shrinks with each step. The result is a fix: a pose with an
information matrix, which the filter fuses as a measurement.
"""

import math
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.maps.field import Field
from edge.matching import patches, quality
from edge.matching import residuals as rs
from edge.matching.seen_through import share_seen_through
from edge.matching.solve import eliminate, solve
from edge.scan.sweep import Sigmas
from fleet.arrays import Floats, Floats32, Ints32
from fleet.geometry import Pose, wrap
from fleet.kernel import kernel
from fleet.maps.persistence import STOCK

COARSE_POINTS = 120  # While the surfels are still blurred, only about this many points are used.
BLUR_STEP = 0.6  # The blur shrinks by this factor with each step.
MAX_BLUR_M, MAX_BLUR_RAD = 0.3, 0.08  # More blur would reach further than the field's look-up.
MAX_FINE_STEPS = 10
SETTLED = 0.2  # A step shorter than this many of the pose's own standard deviations ends the match.
# The guess enters as a weak prior, with its sigmas multiplied by this. The prior keeps the pose from
# wandering along a direction that the scan does not constrain.
PRIOR_SLACK = 3.0
MAP_SHARE = 0.4  # Until the map's error has been learned, it is taken to be this share of `Fit.sigma_m`.
SLACK_M = 0.002  # The match goes on until it allows for no larger error of the pose than this, or the map's.
# It is normal for USUAL_UNKNOWN of a scan to lie on neither map. Any share beyond that, times
# UNKNOWN_SIGMA_M, is added to the fix as a further standard deviation.
USUAL_UNKNOWN, UNKNOWN_SIGMA_M = 0.35, 0.6
MIN_CHI_SQUARE = 0.25  # A smaller mean chi-square is taken as luck, and makes the fix no more certain.

_Triple = tuple[float, float, float]
NO_DYNAMIC_MAP = np.zeros((0, 0), np.int32), np.zeros((0, 0), np.float32)


class Fit(NamedTuple):
    """The noise model of one scanner on one map. The tracker learns it from the residuals."""

    sigma_m: float = 0.02  # The standard deviation of a point about the mapped surface.
    # Beams end this many of a surfel's standard deviations in front of its mean. The walls of an occupancy
    # grid lie too deep, because beams clear their near side and nothing clears the far side.
    depth: float = 0.0
    map_sigma_m: float = 0.0  # The part of `sigma_m` that is the map's error, or 0 if that is not known.
    stock_kept: float = STOCK  # The share of the stock in view that is where it was mapped. It is below 1.


ROUGH, _EXACT, PLAIN = Sigmas(), Sigmas(0.0, 0.0), Fit()


class Match(NamedTuple):
    """The result of matching one scan: the fix, and measures of how well the scan fits there."""

    # Twelve values: the pose, then the rows of a 3 x 3 matrix R such that R'R is the pose's information. A
    # row of zeros stands for a direction that the scan does not constrain.
    fix: Floats
    pinned: int  # The number of directions that the scan constrains, from 0 to 3.
    score: float  # A smooth measure from 0 to 1, for comparing matches of one scan under one `Fit`.
    explained: float  # The share of the points that lie on the static map.
    learned: float  # The share that lie on the dynamic map only.
    seen_through: float  # The share that lie on neither, and whose beams crossed a mapped surface.
    behind: float  # Roughly the share that lie just behind a mapped surface, which clutter cannot cause.
    beam_variance: float  # The scanner's noise in m2, from `quality.noise`.
    map_variance: float  # The map's error in m2, from `quality.noise`.
    depth_error: float  # The change of `Fit.depth` that would suit this scan best.
    # The unit vector along which the static map constrains the position least, and the information along it.
    weakest: tuple[float, float, float]
    skew: tuple[float, float, float]  # Corrections to the twist (vx, vy, wz) that de-skewed the scan.
    stock_kept: float = STOCK  # The `Fit.stock_kept` that would suit this scan best.
    # The position's variance in m2 from the map's error and displaced stock, which further scans share.
    lasting_variance: float = 0.0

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
    """Matches de-skewed points to the maps. It converges from about 0.4 m and 10 degrees off.

    `sigmas` is the uncertainty of the guess. With None, the scan is only assessed at the guess, without
    iterating. `dynamic` is the dynamic map's grid and surfels.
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
        (fit.sigma_m, fit.depth, fit.map_sigma_m or MAP_SHARE * fit.sigma_m, fit.stock_kept),
        field.thickness_m,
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
    """Adds to [H | g] a Gaussian prior about `start`, for the unknowns from number `first` on."""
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
    thickness_m: float,
    refine: bool,
    fix: Floats,
) -> tuple[int, float, float, float, float, float, float, float, float, _Triple, _Triple, float, float]:
    """Runs the iteration in the field's frame. It fills in `fix`, and returns the rest of a `Match`.

    `guess_sigmas` and `fit` are a `Sigmas` and a `Fit` as plain tuples.
    """
    layers = rs.Layers(nearest, surfels, backs, learned_index, learned)
    pairs = np.empty((len(points) + 1, rs.COLUMNS))
    table, pull = np.empty((len(points), patches.COLUMNS)), np.empty(rs.UNKNOWNS)
    beam_variance = max(fit[0] ** 2 - fit[2] ** 2, 0.25 * fit[0] ** 2)
    model = ((thickness_m**2 + fit[0] ** 2) / beam_variance, fit[2] ** 2, fit[3])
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
        count = patches.reweigh(pairs, stride, model, slack, table)
        rs.accumulate(points, pairs, stride, unknowns[2], system)
        _add_prior(system, unknowns, start, sigmas, 0)
        for k in range(rs.UNKNOWNS):
            pull[k] = system[k, rs.UNKNOWNS]
        solve(system, step)
        fine_steps += not coarse
        squared = 0.0
        for k in range(rs.UNKNOWNS):
            squared += step[k] * pull[k]
        settled = squared < SETTLED**2 and slack < max(fit[2], SLACK_M)
        if not refine or (not coarse and (settled or fine_steps > MAX_FINE_STEPS)):
            break
        for k in range(rs.UNKNOWNS):
            unknowns[k] += step[k]
        blur = (BLUR_STEP * blur[0], BLUR_STEP * blur[1])

    rs.accumulate(points, pairs, stride, unknowns[2], system)
    # The fix leaves out the prior on the pose, which the filter would otherwise count twice. The corrections
    # to the twist keep their prior, and are marginalized out.
    _add_prior(system, unknowns, start, sigmas, 3)
    for k in range(rs.UNKNOWNS - 1, 2, -1):
        eliminate(system, k)
    explained, learned_share, behind = quality.shares(points, pairs)
    own, shared, chi_square = quality.noise(points, pairs, fit[2] ** 2)
    # The map's error repeats from scan to scan, so it is not noise that the filter could average. It is left
    # out here, and added to the reported covariance instead.
    inflation = max(chi_square, MIN_CHI_SQUARE)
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
        patches.share_kept(table[:count], fit[3]),
        patches.lasting_variance(pairs, table[:count], fix, system),
    )


def tempered(found: Match) -> Floats:
    """Returns the match's fix, with less information if much of the scan lies on neither map.

    Some points of unknown surfaces then fall near mapped ones, and would wrongly hold the pose there.
    """
    excess = 1.0 - found.known - USUAL_UNKNOWN
    if excess <= 0:
        return found.fix
    rows = found.fix[3:].reshape(3, 3)
    sizes = np.linalg.norm(rows / (1.0, 1.0, quality.LEVER_M), axis=1, keepdims=True)
    return np.concatenate([found.fix[:3], (rows / np.hypot(1.0, sizes * excess * UNKNOWN_SIGMA_M)).ravel()])


def unskewed(points: Floats, found: Match) -> Floats:
    """Returns the points after applying the match's corrections to the de-skewing."""
    return _unskewed(points, *found.skew) if sum(map(abs, found.skew)) >= 1e-4 else points


@kernel
def _unskewed(points: Floats, forward: float, left: float, turn_rate: float) -> Floats:
    corrected = points.copy()
    for i in range(len(points)):
        corrected[i, pt.PX] += points[i, pt.DELAY] * (forward - turn_rate * points[i, pt.PY])
        corrected[i, pt.PY] += points[i, pt.DELAY] * (left + turn_rate * points[i, pt.PX])
    return corrected
