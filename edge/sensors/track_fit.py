"""Fits the rigid transform that lays one track over another. Points are complex numbers, x + iy."""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from fleet.geometry import Pose

MAX_POINTS = 120
SPACING_SIGMAS = 0.15  # Points closer than this share one error, and would only crowd the others out.
STRAY_SIGMAS = 4.0  # Pairs with a larger residual are left out of the fit.


class Overlay(NamedTuple):
    """A rotation by `turn` radians and then a shift, with the standard deviation of the rotation."""

    shift: complex
    turn: float
    turn_sigma: float

    def point(self, point: complex) -> complex:
        return self.shift + point * cmath.rect(1.0, self.turn)


def point_on(pose: Pose, arm: complex) -> complex:
    """Returns the position of the point that is at `arm` on a vehicle at `pose`."""
    return complex(pose.x, pose.y) + arm * cmath.rect(1.0, pose.yaw)


class TrackFit:
    """A robust fit to the newest pairs of corresponding points."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[complex, complex]] = deque(maxlen=MAX_POINTS)
        self._overlay = Overlay(0j, 0.0, math.pi)

    def add(self, source: complex, target: complex, sigma_m: float) -> Overlay:
        """Adds a pair, and returns the transform that takes the source points to their targets."""
        if not self._pairs or abs(source - self._pairs[-1][0]) > SPACING_SIGMAS * sigma_m:
            self._pairs.append((source, target))
            pairs = np.array(self._pairs)
            for _ in range(3):
                sources, targets = pairs.T
                centred = sources - sources.mean()
                rotation = cmath.rect(1.0, cmath.phase(np.vdot(centred, targets)))
                shift = complex((targets - rotation * sources).mean())
                misses = np.abs(targets - rotation * sources - shift)
                pairs = pairs[misses <= max(STRAY_SIGMAS * sigma_m, 2 * float(np.median(misses)))]
            # Neighbours share their errors, so the track counts as its two ends, however many points it has.
            length_m = math.sqrt(12 * min(float(np.var(sources)), float(np.var(targets))))
            error_m = max(sigma_m, math.sqrt(float(np.mean(misses**2))))
            self._overlay = Overlay(shift, cmath.phase(rotation), min(error_m / (length_m + 1e-9), math.pi))
        return self._overlay
