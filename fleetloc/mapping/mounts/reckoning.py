"""Adds up the odometry and the gyro, so that the motion between any two times can be looked up."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from fleet.arrays import Floats
from fleetloc.mapping.mounts.drives import Drive

Complexes = NDArray[np.complex128]  # Places and directions in the plane, as x + iy.

TURN_M = 0.2  # A radian of turn counts as this much driving, as it does in the filter.
_EDGES = np.linspace(-3.0, 3.0, 26)
_SHARES = np.diff(ndtr(_EDGES)) / np.ptp(ndtr(_EDGES))


class Total:
    """This is the running total of a quantity, such as the distance driven, at rising times."""

    def __init__(self, times: Floats, steps: Floats | Complexes) -> None:
        self.times, self._totals = times, np.concatenate([[0.0], steps.cumsum()])

    @classmethod
    def of_rates(cls, times: Floats, rates: Floats | Complexes) -> "Total":
        return cls(times, np.diff(times) * (rates[1:] + rates[:-1]) / 2)

    def at(self, times: Floats) -> np.ndarray:
        return np.asarray(np.interp(times, self.times, self._totals))

    def between(self, first: Floats, last: Floats) -> np.ndarray:
        return np.asarray(self.at(last) - self.at(first))

    def rate(self, times: Floats, smoothing_s: float) -> np.ndarray:
        """Returns the rate, averaged over a Gaussian whose sigma is `smoothing_s`."""
        edges_s = smoothing_s * _EDGES
        return np.asarray(np.diff(self.at(times[:, None] + edges_s)) @ (_SHARES / np.diff(edges_s)))


class Reckoning:
    """This is the vehicle's dead reckoning, given the errors of its wheels. Places are complex, x + iy."""

    def __init__(self, drive: Drive, errors: Floats, crab: float, gyro: Total | None) -> None:
        """The gyro stands in where the odometry reports no turn."""
        times, (forward, left, turn) = drive.times, drive.arcs(errors).T
        unknown = np.isnan(forward) | (np.isnan(turn) & (gyro is None))
        self.has_turn = bool(np.isfinite(turn).any())
        turn = np.where(np.isnan(turn), np.diff(gyro.at(times)) if gyro else 0.0, turn)
        steps = np.nan_to_num(forward) * (1 + 1j * crab) + 1j * np.nan_to_num(left)
        chords = steps * np.sinc(turn / (2 * np.pi)) * np.exp(1j * (turn.cumsum() - turn / 2))
        self.place, self.yaw = Total(times, chords), Total(times, turn)
        self.travel = Total(times, steps)  # Its rate is the velocity in the vehicle's frame.
        self.progress_m = Total(times, np.abs(steps) + TURN_M * np.abs(turn))
        self.breaks = Total(times, unknown.astype(float))

    def moves(self, first: Floats, last: Floats) -> Floats:
        """Returns the motion from each first time to its last: rows of forward, left and turn."""
        yaws = self.yaw.at(first)
        shifts = self.place.between(first, last) * np.exp(-1j * yaws)
        return np.array([shifts.real, shifts.imag, self.yaw.at(last) - yaws])
