"""The unscented transform (van der Merwe's scaled form, with alpha^2 = 3 / n, beta = 2 and kappa = 0).

Sigma point 0 is the state, and points 2k + 1 and 2k + 2 lie along and against row k of `sigma_steps`.
Sums are taken about point 0, where every weight is positive, so no variance can turn negative.
"""

import math

import numpy as np

from edge.filter import layout as at
from edge.filter.algebra import wrap
from fleet.arrays import Floats
from fleet.kernel import kernel

SPREAD = 3.0  # Points lie sqrt(3) sigmas out, which matches a Gaussian's fourth moment.
WEIGHT = 0.5 / SPREAD
BETA = 2.0
MAX_YAW_SIGMA = 0.9  # rad. Past this the points face backwards, and the slope at the mean serves better.
# A state is treated as a function of the others if less than this share of its variance is independent of
# them.
DEPENDENT_SHARE = 1e-11


@kernel
def is_unscented(covariance: Floats, tuning: Floats) -> bool:
    """Returns whether to use sigma points: the UKF is chosen, and the heading is known well enough."""
    return bool(tuning[at.UNSCENTED] != 0.0 and covariance[at.YAW, at.YAW] < MAX_YAW_SIGMA**2)


@kernel
def sigma_steps(covariance: Floats) -> Floats:
    """Returns the upper triangular U with U'U = SPREAD P. An exactly known state gets a row of zeros."""
    size = len(covariance)
    steps = np.zeros((size, size))
    for i in range(size):
        for j in range(i, size):
            steps[i, j] = SPREAD * covariance[i, j]
        for k in range(i):
            for j in range(i, size):
                steps[i, j] -= steps[k, i] * steps[k, j]
        free = steps[i, i] > DEPENDENT_SHARE * abs(covariance[i, i])
        factor = 1.0 / math.sqrt(steps[i, i]) if free else 0.0
        for j in range(i, size):
            steps[i, j] *= factor
    return steps


@kernel
def sigma_points(state: Floats, steps: Floats) -> Floats:
    points = np.empty((2 * len(state) + 1, len(state)))
    for j in range(len(state)):
        points[0, j] = state[j]
        for k in range(len(state)):
            points[2 * k + 1, j], points[2 * k + 2, j] = state[j] + steps[k, j], state[j] - steps[k, j]
    return points


@kernel
def gather(points: Floats, state: Floats, covariance: Floats) -> None:
    """Sets the state and its covariance from the propagated sigma points, which it overwrites."""
    size = len(state)
    for j in range(size):
        shift = 0.0
        for k in range(1, len(points)):
            offset = points[k, j] - points[0, j]
            points[k, j] = wrap(offset) if j == at.YAW else offset
            shift += WEIGHT * points[k, j]
        state[j], points[0, j] = points[0, j] + shift, shift
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(1, len(points)):
                total += points[k, i] * points[k, j]
            covariance[i, j] = WEIGHT * total + (BETA - SPREAD / size) * points[0, i] * points[0, j]
            covariance[j, i] = covariance[i, j]


@kernel
def linearize(steps: Floats, errors: Floats, gradient: Floats) -> tuple[float, float]:
    """Fits a line to a measurement's innovations at the sigma points, and fills in its gradient.

    Returns the mean innovation and the variance that the line does not explain. An ordinary Kalman update
    with the gradient and these two values equals the unscented update.
    """
    size = len(gradient)
    shift = missed = 0.0
    for k in range(size - 1, -1, -1):
        along, against = errors[2 * k + 1] - errors[0], errors[2 * k + 2] - errors[0]
        shift += WEIGHT * (along + against)
        missed += 0.5 * WEIGHT * (along + against) ** 2
        rise = 0.5 * (against - along)
        for j in range(k + 1, size):
            rise -= steps[k, j] * gradient[j]
        gradient[k] = rise / steps[k, k] if steps[k, k] > 0.0 else 0.0
    return errors[0] + shift, missed + (BETA - SPREAD / size) * shift * shift
