"""Solves for the unknowns that all windows share, and finds how sure they are."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fleet.arrays import Floats
from fleetloc.mapping.mounts.surfaces import DELAY, RANGE_SCALE, SWEEP, Level, placed, surface_numbers
from fleetloc.mapping.mounts.window_fit import Model, WindowFit
from fleetloc.mapping.mounts.windows import MAX_DELAY_S, Clip, Log

# How far off each unknown may be, as a sigma, in the order of `surfaces` and of `window_fit`.
SCANNER_PRIORS = (0.3, 0.3, 0.2, 0.1, 0.02, 0.005, 0.3)
IMU_PRIORS = (0.3, 0.05, 0.05)
WHEEL_PRIOR_WIDTH = 2.0  # times the filter's, since whoever calibrates distrusts the drawing
_HELD = 1e-6

# The noise of each kind of residual starts at the first value, and is learnt, but never below the second.
# That of the odometry is after a metre, that of the gyro after a second, and that of a stamp in seconds.
MOTION_NOISE = ((0.02, 1e-3), (0.02, 1e-3), (0.03, 1e-3), (0.01, 2e-4))
STAMP_NOISE = (0.005, 5e-4)
MAX_NOISE_STEP = 3.0  # A noise changes by at most this factor in one round.

LOOSE_LEVELS = [(1.0, 0.6, 0.1), (1.0, 0.8, 0.05), (0.7, 1.2, 0.03), (0.6, 2.0, 0.02), (0.5, math.inf, 0.01)]
TIGHT_LEVEL = Level(0.4, math.inf, 0.0)
MIN_TIGHT_ROUNDS, MAX_TIGHT_ROUNDS = 4, 10
SETTLED_SHARE = 0.25  # The fit has settled when no unknown moves by more than this share of its margin.

SEARCH_LEVEL = Level(0.25, 1.5, 0.0)
SEARCH_STEP_S, SEARCH_CLIPS = 0.05, 8
CONFIDENCE = 0.95
# Wide beams and mixed pixels bend every window alike, which no jackknife can see. So these are added to the
# margins of a scanner's unknowns, as squares. They are about twice the bias that simulated optics leave.
COMMON_MARGINS = (0.001, 0.001, 2.5e-4, 0.001, 0.0, 0.0, 5e-4)

Progress = Callable[[str, float], None]


class Adjusted(NamedTuple):
    """This is the solution, with what is needed to judge it."""

    model: Model
    windows: list[WindowFit]
    priors: Floats
    covariance: Floats  # if the noise were as modelled
    margins: Floats  # The truth lies this close to each unknown with a chance of CONFIDENCE.
    noise: Floats
    agreement: Floats  # For each scanner, the share of its facets that lie on a surface of other scans.


def adjust(log: Log, crab: float, progress: Progress) -> Adjusted:
    count = len(log.scanners)
    wheel_priors = WHEEL_PRIOR_WIDTH * np.array(list(log.drive.sigmas.values()))
    priors = np.concatenate([SCANNER_PRIORS * count, IMU_PRIORS, wheel_priors])
    priors[len(SCANNER_PRIORS) * log.windows[0][0].scanner + RANGE_SCALE] = _HELD  # It defines the metre.
    model = Model(log, np.zeros(len(priors)), crab)
    model.scanners[:, SWEEP] = [each.sweep_s for each in log.scanners.values()]
    stated = model.values.copy()
    clips = [[clip for each in log.windows for clip in each if clip.scanner == k] for k in range(count)]
    model.scanners[:, DELAY] = [_rough_delay_s(each, model) for each in clips]
    windows = [WindowFit(each, model) for each in log.windows]
    noise, least_noise = np.transpose([*MOTION_NOISE, *[STAMP_NOISE] * count])

    levels = [Level(*each, grid=k + 1) for k, each in enumerate(LOOSE_LEVELS)]
    for done, level in enumerate(levels + [TIGHT_LEVEL] * MAX_TIGHT_ROUNDS):
        progress("Fitting the mounts", done)
        reduced = [each.reduce(model, level, noise) for each in windows]
        equations = np.array([each.equations for each in reduced])
        step, covariance, margins = _solve(equations, model.values - stated, priors)
        squares, expected = np.sum([each.advance(step, len(noise)) for each in windows], axis=0)
        model = Model(log, model.values + step, crab)
        if done >= len(levels) - 1:
            factors = np.sqrt((squares + 1) / (expected + 1))
            noise = np.maximum(noise * np.clip(factors, 1 / MAX_NOISE_STEP, MAX_NOISE_STEP), least_noise)
        if done + 1 >= len(levels) + MIN_TIGHT_ROUNDS and (np.abs(step) < SETTLED_SHARE * margins).all():
            break
    facets = np.array([sum(len(clip.facets.scan) for clip in each) for each in clips])
    agreement = np.sum([each.agreeing for each in reduced], axis=0) / np.maximum(facets, 1)
    margins[: model.imu_at] = np.hypot(margins[: model.imu_at], COMMON_MARGINS * count)
    # An unknown that still moves may have several such steps to go.
    return Adjusted(model, windows, priors, covariance, np.hypot(margins, 2 * step), noise, agreement)


def _rough_delay_s(clips: list[Clip], model: Model) -> float:
    """Returns the delay at which dead reckoning draws the scans most sharply, where the turn rate changes."""
    clips = sorted(clips, key=lambda each: -np.ptp(model.reckoned(each.times).turn_rate))[:SEARCH_CLIPS]

    def cells(delay_s: float) -> int:
        total = 0
        for clip in clips:
            poses = model.reckoned(clip.times - delay_s)
            found = placed(clip.facets, poses, model.origins[clip.scanner], model.scanners[clip.scanner])
            total += surface_numbers(found, clip.times[clip.facets.scan], SEARCH_LEVEL).max()
        return total

    return float(min(sorted(np.arange(-MAX_DELAY_S, MAX_DELAY_S + 1e-9, SEARCH_STEP_S), key=abs), key=cells))


def _solve(equations: Floats, offsets: Floats, priors: Floats) -> tuple[Floats, Floats, Floats]:
    """Takes each window's equations. Returns the step, its covariance and its margins."""
    normal, gradient = equations[:, :-1, :-1] * np.outer(priors, priors), equations[:, :-1, -1] * priors
    total, pull = normal.sum(axis=0) + np.eye(len(priors)), gradient.sum(axis=0) + offsets / priors
    covariance = np.linalg.inv(total)
    step = -covariance @ pull
    without = -np.linalg.solve(total - normal, (pull - gradient)[:, :, None])[:, :, 0]
    margins = jackknife_margins(without - step, np.diag(covariance))
    return step * priors, covariance * np.outer(priors, priors), margins * priors


def jackknife_margins(shifts: Floats, variances: Floats) -> Floats:
    """Returns margins from how far each unknown shifts when one window is left out (a block jackknife).

    That shows errors which the model lacks, such as slip. The model's own `variances` are the least that is
    taken. Where few windows carry an unknown, its spread is itself unsure, and Student's t widens the margin.
    """
    squares = shifts**2
    spread = squares.sum(axis=0)
    # Satterthwaite's degrees of freedom. A normal error's fourth power averages three variances squared.
    freedom = np.clip(3 * spread**2 / ((squares**2).sum(axis=0) + 1e-300), 3, max(len(shifts) - 1, 3))
    by_model = stdtrit(math.inf, (1 + CONFIDENCE) / 2) * np.sqrt(variances)
    return np.asarray(np.maximum(stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(spread), by_model))
