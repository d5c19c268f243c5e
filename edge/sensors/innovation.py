"""A position fix less its prediction, and how surprising that is. Points are complex numbers, x + iy."""

import math

from fleet.arrays import Floats

STEP_SIGMAS = 3.0  # A larger innovation, on each axis, is not noise but a step.


class Innovation:
    """`slopes` is the fix's Jacobian by the states of `covariance`, and `noise` its variance on each axis."""

    def __init__(self, vector: complex, slopes: Floats, covariance: Floats, noise: float) -> None:
        (xx, xy), (_, yy) = (slopes @ covariance @ slopes.T).tolist()
        xx, yy, x, y = xx + noise, yy + noise, vector.real, vector.imag
        self._vector, self._determinant = vector, xx * yy - xy * xy
        self.variance: float = (xx + yy) / 2  # on each axis
        self.squared_sigmas: float = (yy * x * x - 2 * xy * x * y + xx * y * y) / self._determinant
        self._noise_share = min(2 * STEP_SIGMAS**2 / (self.squared_sigmas + 1e-12), 1.0)

    @property
    def step_variance(self) -> float:
        """The variance of a step that would explain it, or zero if noise does."""
        return abs(self._vector) ** 2 * (1 - self._noise_share)

    @property
    def without_step(self) -> complex:
        return self._vector * math.sqrt(self._noise_share)

    @property
    def log_likelihood(self) -> float:
        return -0.5 * (self.squared_sigmas + math.log(self._determinant)) - math.log(math.tau)
