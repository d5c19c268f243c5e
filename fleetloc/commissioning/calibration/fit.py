"""Fits the systematic errors that make dead reckoning miss least, and measures the noise that is left."""

from collections.abc import Collection

import numpy as np
from scipy.optimize import least_squares, nnls

from fleet.arrays import Floats
from fleetloc.commissioning.calibration.stretches import OVERLAP, Stretches
from fleetloc.mapping.mounts.findings import Change
from fleetloc.mapping.mounts.reckoning import TURN_M

# The priors are this many times as wide as the filter's, since whoever calibrates distrusts the drawing.
PRIOR_WIDTH = 2.0
SHOWN_SHARE = 0.65  # An error counts as observed if the fit shrinks its sigma below this share of the prior.
MIN_SPREAD = 2e-4  # This is in metres and radians. No reference is more exact.
OUTLIER_SPREADS = 3.0
SIGMA_BY_MEDIAN = 1.4826  # This is a normal error's sigma over its median size.
# This is the least sigma after a metre or a radian, since one clean drive does not cover every floor.
MIN_NOISE = 0.002
MIN_TURN_RAD = 1.0  # A drive with no stretch that turns this far does not show the noise of turning.
# Noise is measured over blocks of these many samples, since a gyro that smooths hides it in single ones.
GYRO_BLOCKS = (1, 4)
MIN_GYRO_SAMPLES, MIN_GYRO_SIGMA = 200, 2e-4


def fit_errors(stretches: Stretches, held: Collection[str] = ()) -> dict[str, Change]:
    """Returns the errors of `Stretches.sigmas`. Those that are `held` are not fitted."""
    priors = PRIOR_WIDTH * np.array(list(stretches.sigmas.values()))
    errors, free = np.zeros(len(priors)), np.array([name not in held for name in stretches.sigmas])
    top = int(stretches.levels.max())
    # Short stretches go first, as a large error curls the long ones up beyond recognition.
    for longest in (top // 3, 2 * top // 3, top, top):
        errors, sigma_shares = _solve(stretches, errors, priors, free, longest)
    margins = np.full(len(priors), np.inf)
    margins[free] = 2 * sigma_shares * priors[free]
    free = margins < 2 * SHOWN_SHARE * priors
    errors = _solve(stretches, errors * free, priors, free, top)[0] if free.any() else 0 * errors
    found = zip(stretches.sigmas, errors.tolist(), margins.tolist(), free, strict=True)
    return {name: Change(error, margin) if shown else Change() for name, error, margin, shown in found}


def _solve(
    stretches: Stretches, errors: Floats, priors: Floats, free: np.ndarray, longest: int
) -> tuple[Floats, Floats]:
    """Returns the errors, and the share of its prior sigma that each free one keeps."""
    used = stretches.levels <= longest
    spreads = _spreads(stretches, stretches.misses(errors))[used]
    # The stretches overlap, so they count the same drive many times.
    repeats = np.sqrt(OVERLAP * (longest + 1))

    def expand(scaled: Floats) -> Floats:
        expanded = np.zeros(len(priors))
        expanded[free] = scaled * priors[free]
        return expanded

    def residuals(scaled: Floats) -> Floats:
        sizes = (stretches.misses(expand(scaled))[used] / spreads).ravel()
        softened = sizes / (1 + (sizes / OUTLIER_SPREADS) ** 2) ** 0.25
        return np.concatenate([softened / repeats, scaled])

    result = least_squares(residuals, (errors / priors)[free], ftol=1e-5, max_nfev=30)
    return expand(result.x), np.sqrt(np.diag(np.linalg.inv(result.jac.T @ result.jac)))


def _spreads(stretches: Stretches, misses: Floats) -> Floats:
    spreads = np.empty_like(misses)
    for level in np.unique(stretches.levels):
        rows = stretches.levels == level
        spreads[rows] = SIGMA_BY_MEDIAN * np.quantile(np.abs(misses[rows]), 0.5, axis=0) + MIN_SPREAD
    return spreads


def odometry_noise(stretches: Stretches, errors: Floats) -> dict[str, float]:
    """Returns the `odometry` sigmas that explain how the misses grow with distance and turn.

    A constant term absorbs the noise of the reference.
    """
    misses, distance, turned = stretches.misses(errors), stretches.distance_m, stretches.turned_rad
    spreads, one = _spreads(stretches, misses), np.ones(len(misses))
    squares = np.minimum(misses**2, (2 * OUTLIER_SPREADS * spreads) ** 2)
    weights = spreads**-2.0 / np.sqrt(np.bincount(stretches.levels))[stretches.levels, None]

    def growth(axis: int, *causes: Floats) -> list[float]:
        weight = weights[:, axis]
        variances = nnls(np.column_stack([*causes, one]) * weight[:, None], squares[:, axis] * weight)[0]
        return [max(float(np.sqrt(each)), MIN_NOISE) for each in variances]

    lever = stretches.true_moves[:, 1] ** 2  # A sideways move turns an error of heading into an error ahead.
    noise = {"distance_sigma": growth(0, distance + TURN_M * turned, lever, lever * distance)[0]}
    if stretches.has_turn:
        noise["veer_sigma"], turn_sigma, _ = growth(2, distance, turned)
        if np.abs(stretches.true_moves[:, 2]).max() > MIN_TURN_RAD:
            noise["turn_sigma"] = turn_sigma
    return noise


def gyro_noise(rates: Floats) -> float | None:
    """Returns the sigma of one gyro sample, from second differences, in which smooth motion cancels."""
    if len(rates) < MIN_GYRO_SAMPLES:
        return None
    sigmas = [MIN_GYRO_SIGMA]
    for size in GYRO_BLOCKS:
        means = rates[: len(rates) // size * size].reshape(-1, size).mean(axis=1)
        sigmas.append(SIGMA_BY_MEDIAN * float(np.median(np.abs(np.diff(means, 2)))) * (size / 6) ** 0.5)
    return max(sigmas)
