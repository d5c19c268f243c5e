"""Models a heading sensor's bias as a constant offset plus an error that wanders about it.

The filter holds the bias, and minus the offset. The bias walks at random, and a pseudo-measurement (a tie)
regularly pulls it towards the offset, as in `edge.filter.reading_noise`. The wander's size is learned.
"""

import math

import numpy as np

from edge.filter.filter import Filter, NewState
from edge.filter.observations import STATE, Observation
from edge.filter.robust import Outliers

BIAS_WALK = 1e-4  # Even a steady sensor's bias walks by this many rad in one second.
# The wander lies between that of a steady sensor and that of a compass among steel. With more, the heading
# would follow a receiver that strays.
MIN_WANDER_RAD, COMPASS_WANDER_RAD = 2e-4, 0.1
OFFSET_S = 3600.0  # In this time, the offset itself walks by the size of the wander.
# The wander shows when the filter keeps correcting it the same way, so corrections are summed over this long.
WINDOW_S = 10.0
RATE = 0.2  # The share by which one window moves the variance towards what it showed.
MAX_SURPRISE = 9.0  # A window counts as three sigmas at most, so that one step does not pass for wander.
TIE_EVERY_S = 0.5
UNTIED = 1e4  # Before its first tie, the bias has this multiple of the variance that the tie leaves.
_ALWAYS = Outliers(weighted_sigmas=math.inf)


class HeadingBias:
    """The two states of one sensor. The bias is at `index`, and is the reading less the yaw on the map."""

    def __init__(self, fusion: Filter, name: str, wander_rad: float, wander_s: float) -> None:
        self._fusion, self._wander_s = fusion, wander_s
        self._variance = max(wander_rad, MIN_WANDER_RAD) ** 2
        self._max_variance = max(wander_rad, COMPASS_WANDER_RAD) ** 2
        # A window's length, its corrections of the wander, and the variances removed and gained.
        self._window = np.zeros(4)
        self.index = fusion.add_states(
            [NewState(f"{name}.{each}", 0.0, BIAS_WALK) for each in ("bias", "correction")]
        )
        self._tied_at, self._left = -math.inf, (0.0, 0.0)  # The wander and its variance after the last tie.

    def at(self, time: float) -> float:
        return self._fusion.belief_at(time)[0].item(self.index)

    def restart(self, time: float, offset: float, sigma: float) -> None:
        """Forgets the offset, and gives it a new value that is right to `sigma`."""
        self._fusion.reset(time, self.index + 1, -offset, sigma**2)
        self._fusion.reset(time, self.index, offset, UNTIED * (sigma**2 + self._variance))
        self._tie(time, self._variance)

    def loosen(self, time: float, *, keeps_offset: bool) -> None:
        """Raises the wander to a compass's. That leaves the offset less certain, or else the bias."""
        self._fusion.reset(time, self.index + (not keeps_offset), math.nan, COMPASS_WANDER_RAD**2)
        self._variance, self._left = COMPASS_WANDER_RAD**2, self._wander(time)

    def age(self, time: float) -> None:
        """Lets the bias wander until `time`, and learns from how it was corrected meanwhile."""
        elapsed_s = min(time - self._tied_at, self._wander_s)
        if time - self._tied_at < TIE_EVERY_S:
            return
        (wander, variance), (last, last_variance) = self._wander(time), self._left
        added = self._variance * elapsed_s / self._wander_s
        self._window += elapsed_s, wander - last, last_variance - variance, added
        if self._window[0] >= WINDOW_S:
            self._learn(time, *self._window[1:].tolist())
            self._window[:] = 0.0
        self._fusion.reset(time, self.index, math.nan, added)
        self._fusion.reset(time, self.index + 1, math.nan, self._variance * elapsed_s / OFFSET_S)
        self._tie(time, self._variance * self._wander_s / elapsed_s)

    def _learn(self, time: float, moved: float, removed: float, gained: float) -> None:
        """Compares a window's corrections with what the covariance expected of them."""
        if removed <= 0:
            return
        surprise, seen = min(moved**2 / removed, MAX_SURPRISE), min(removed / gained, 1.0)
        if surprise < 1:  # Only fixes that resolve the wander can show it to be small. Coarse ones absorb it.
            unresolved = self._fusion.belief_at(time)[1].item(self.index, self.index)
            seen = max(1 - 2 * unresolved / self._variance, 0.0)
        variance = self._variance * (1 + RATE * seen * (surprise - 1))
        self._variance = min(max(variance, MIN_WANDER_RAD**2), self._max_variance)

    def _tie(self, time: float, variance: float) -> None:
        tie = Observation(STATE, 0.0, variance, self.index, bias=self.index + 1)
        self._fusion.observe(time, tie, outliers=_ALWAYS)
        self._tied_at, self._left = time, self._wander(time)

    def _wander(self, time: float) -> tuple[float, float]:
        """Returns the bias less the offset, and its variance."""
        (state, covariance), both = self._fusion.belief_at(time), slice(self.index, self.index + 2)
        return float(state[both].sum()), float(covariance[both, both].sum())
