"""The Kalman filter's matrix operations. They work in place, and skip the zeros of sparse Jacobians."""

import math

import numpy as np

from fleet.arrays import Floats
from fleet.kernel import kernel


@kernel
def finite(value: float) -> bool:
    """Returns whether a value is neither NaN nor infinite.

    Kernels cannot use `math.isfinite`: it compiles to a subtraction, which fast maths may fold away.
    """
    return abs(value) < math.inf


@kernel
def wrap(angle: float) -> float:
    return angle - 2 * math.pi * np.floor(angle / (2 * math.pi) + 0.5)  # type: ignore[no-any-return]


@kernel
def identity(size: int) -> Floats:
    matrix = np.zeros((size, size))
    for i in range(size):
        matrix[i, i] = 1.0
    return matrix


@kernel
def propagate(covariance: Floats, jacobian: Floats) -> None:
    """Replaces P by F P F'. Only the rows in which F differs from the identity cost work."""
    size = len(covariance)
    moved, count = np.empty(size, np.int64), 0
    for i in range(size):
        differences = 0
        for k in range(size):
            differences += jacobian[i, k] != (i == k)
        if differences:
            moved[count] = i
            count += 1
    half = np.zeros((count, size))
    for m in range(count):
        for k in range(size):
            factor = jacobian[moved[m], k]
            if factor != 0.0:
                for j in range(size):
                    half[m, j] += factor * covariance[k, j]
    for m in range(count):
        i = moved[m]
        for j in range(size):
            covariance[i, j] = covariance[j, i] = half[m, j]
    for m in range(count):
        for n in range(m + 1):
            i, j, total = moved[m], moved[n], 0.0
            for k in range(size):
                total += half[m, k] * jacobian[j, k]
            covariance[i, j] = covariance[j, i] = total


@kernel
def spread(covariance: Floats, gradient: Floats) -> float:
    """Returns h P h', the variance that the state's uncertainty gives a scalar measurement."""
    total = 0.0
    for i in range(len(gradient)):
        if gradient[i] != 0.0:
            for j in range(len(gradient)):
                total += gradient[i] * covariance[i, j] * gradient[j]
    return total


@kernel
def correct(state: Floats, covariance: Floats, gradient: Floats, innovation: float, variance: float) -> float:
    """Applies the Kalman update for one scalar measurement, and returns its normalized innovation squared.

    `gradient` is the measurement's Jacobian row h, and `variance` is its noise R. An update that is not
    finite is skipped.
    """
    size = len(state)
    cross = np.zeros(size)
    for k in range(size):
        if gradient[k] != 0.0:
            for j in range(size):
                cross[j] += gradient[k] * covariance[k, j]
    total = variance
    for k in range(size):
        total += gradient[k] * cross[k]
    if not (0.0 < total < math.inf and finite(innovation)):
        return 0.0
    root = 1.0 / math.sqrt(total)
    for i in range(size):
        cross[i] *= root
    for i in range(size):
        state[i] += cross[i] * innovation * root
        for j in range(size):
            covariance[i, j] -= cross[i] * cross[j]
    return innovation * innovation / total


@kernel
def shrink(state: Floats, covariance: Floats, index: int, kept: float) -> None:
    """Multiplies one state by the factor `kept`, and scales its covariance to match."""
    state[index] *= kept
    for j in range(len(state)):
        covariance[index, j] *= kept
        covariance[j, index] *= kept


@kernel
def forget(covariance: Floats, index: int, variance: float) -> None:
    """Gives one state a new variance, and removes its correlation with the others."""
    for j in range(len(covariance)):
        covariance[index, j] = covariance[j, index] = 0.0
    covariance[index, index] = variance
