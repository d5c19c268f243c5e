"""Solves the matcher's tiny linear systems, for which a call into LAPACK would cost more than the work."""

import math

import numpy as np

from fleet.arrays import Floats
from fleet.kernel import kernel


@kernel
def eliminate(system: Floats, index: int) -> None:
    """Removes one unknown from the earlier rows of [H | g] by the Schur complement."""
    for row in range(index):
        factor = system[row, index] / system[index, index]
        for column in range(system.shape[1]):
            system[row, column] -= factor * system[index, column]


@kernel
def solve(system: Floats, step: Floats) -> None:
    """Solves H step = g, given as [H | g] with H positive definite. It overwrites `system`."""
    size = len(step)
    for index in range(size - 1, 0, -1):
        eliminate(system, index)
    for row in range(size):
        rest = system[row, size]
        for column in range(row):
            rest -= system[row, column] * step[column]
        step[row] = rest / system[row, row]


@kernel
def diagonalize(matrix: Floats) -> Floats:
    """Diagonalizes a symmetric 3 x 3 matrix in place, and returns its eigenvectors as rows."""
    vectors = np.zeros((3, 3))
    vectors[0, 0] = vectors[1, 1] = vectors[2, 2] = 1.0
    for rotation in range(12):  # Four of Jacobi's sweeps reach rounding error.
        p, q = rotation % 3, (rotation + 1) % 3
        if matrix[p, q] == 0.0:
            continue
        gap = matrix[p, p] - matrix[q, q]
        angle = 0.5 * math.atan(2 * matrix[p, q] / gap) if gap != 0.0 else math.pi / 4
        c, s = math.cos(angle), math.sin(angle)
        for k in range(3):
            matrix[p, k], matrix[q, k] = (
                c * matrix[p, k] + s * matrix[q, k],
                c * matrix[q, k] - s * matrix[p, k],
            )
            vectors[p, k], vectors[q, k] = (
                c * vectors[p, k] + s * vectors[q, k],
                c * vectors[q, k] - s * vectors[p, k],
            )
        for k in range(3):
            matrix[k, p], matrix[k, q] = (
                c * matrix[k, p] + s * matrix[k, q],
                c * matrix[k, q] - s * matrix[k, p],
            )
    return vectors
