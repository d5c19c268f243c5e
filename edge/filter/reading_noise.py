"""Models the errors of ranges or bearings to landmarks, as white noise plus a lasting error.

The lasting error is correlated in time. It is a filter state for each target in view, so that looking at one
landmark a hundred times does not count as seeing a hundred landmarks. The state walks at random, and a
pseudo-measurement (a tie) regularly pulls it towards the sensor's bias. That makes it a Gauss-Markov process
about the bias. The sizes of both parts are learned from the innovations.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from edge.filter.algebra import spread
from edge.filter.filter import Filter, NewState
from edge.filter.observations import STATE, Observation, innovation
from edge.filter.robust import Outliers
from fleet.arrays import Floats

RATE = 0.02  # The noise is learned over about 50 readings.
FIRST_RATE = 0.2  # The rate starts at this higher value, to move quickly away from the first guess.
CLIP = 9.0  # Squared, normalized innovations are clipped, so that an outlier does not pass for noise.
# The lasting error's time constant. The error holds while a target is seen from a similar place.
LASTING_S = 10.0
# These are the initial value and the bounds of the share of the variance that is lasting error. The pose
# absorbs much of that error without showing it in the innovations, so the share is never taken as small.
FIRST_LASTING, MIN_LASTING, MAX_LASTING = 0.7, 0.3, 0.97
LASTING_RATE = 0.01
MIN_SHARE = 0.02  # Both terms of the variance keep this share, since a term at zero could not grow again.
TIE_EVERY_S = 0.5
UNTIED = 1e4  # A new target's error starts with this multiple of the variance that its first tie leaves.
BIAS_WALK = 1e-3  # Temperature moves the bias slowly: by this share of its initial sigma in one second.
_ALWAYS = Outliers(weighted_sigmas=math.inf)


class Prior(NamedTuple):
    """The initial assumptions about one kind of reading, such as ranges."""

    name: str
    sigma: float
    least_sigma: float
    power: float  # The variance is `steady + shaped * range ** power`.
    bias_sigma: float
    targets: int  # The most targets that have an error state at one time.


class Miss(NamedTuple):
    """A reading compared with the filter's prediction, before it is fused."""

    observation: Observation
    target: Hashable
    range_m: float
    error: float  # The innovation.
    predicted: float  # The variance that the state's uncertainty gives the reading.
    fresh: float  # The variance that the lasting error has gained since the target's last reading.

    @property
    def squared(self) -> float:
        """The normalized innovation squared."""
        return self.error**2 / (self.predicted + self.fresh + self.observation.variance)


class _Track(NamedTuple):
    """What is remembered of one target. `state` is the index of its lasting error in the filter."""

    state: int
    time: float
    tied_at: float
    sigmas: float  # The last normalized innovation.


class ReadingNoise:
    """The learned noise model of one kind of reading. Call `compare`, then `accept` to use the reading."""

    def __init__(self, fusion: Filter, prior: Prior) -> None:
        self._fusion, self._prior = fusion, prior
        self._steady, self._shaped, self._lasting = prior.sigma**2, 0.0, FIRST_LASTING
        self._correction = -1  # The index of the state that holds minus the bias, or -1 if there is none.
        self._count = 0
        self._tracks: dict[Hashable, _Track] = {}  # Ordered with the longest unseen target first.

    @property
    def bias(self) -> float:
        return -self._fusion.state.item(self._correction) if self._correction >= 0 else 0.0

    def variance(self, range_m: float) -> float:
        """Returns the total variance of a reading at this range, white and lasting together."""
        return self._steady + self._shaped * math.pow(range_m, self._prior.power)

    def compare(
        self, time: float, target: Hashable, range_m: float, raw: Observation, belief: tuple[Floats, Floats]
    ) -> Miss:
        """Compares a reading with `belief`, a state and its covariance, and changes nothing.

        The variance and the bias of `raw` are filled in here.
        """
        (state, covariance), total, track = belief, self.variance(range_m), self._tracks.get(target)
        track = track if track and abs(time - track.time) < LASTING_S else None
        fresh = self._lasting * total * (2 * abs(time - track.time) / LASTING_S if track else 1.0)
        observation = raw._replace(variance=(1 - self._lasting) * total, bias=track.state if track else -1)
        gradient = np.empty(len(state))
        error = innovation(state, np.array(observation, np.float64), gradient)
        if track is None and self._correction >= 0:
            error, gradient[self._correction] = error + state.item(self._correction), -1.0
        return Miss(observation, target, range_m, error, spread(covariance, gradient), fresh)

    def accept(self, time: float, found: Miss) -> Observation:
        """Learns from a reading, prepares its target's error state, and returns the observation to fuse."""
        fusion, sigmas = self._fusion, math.copysign(math.sqrt(min(found.squared, CLIP)), found.error)
        track = self._tracks.pop(found.target, None)
        state, tied_at = track.state if track else self._free_state(time), time
        if track and found.observation.bias >= 0:
            fusion.reset(time, state, math.nan, found.fresh)
            untied_s = abs(time - track.tied_at)
            if untied_s < TIE_EVERY_S:
                tied_at = track.tied_at
            else:
                self._tie(
                    time, state, self._lasting * self.variance(found.range_m) * 2 * LASTING_S / untied_s
                )
            # If successive innovations are correlated, more of the error is lasting than was assumed.
            step = LASTING_RATE * sigmas * track.sigmas * (1 - self._lasting)
            self._lasting = min(max(self._lasting + step, MIN_LASTING), MAX_LASTING)
        else:
            fusion.reset(time, state, self.bias, UNTIED * found.fresh)
            self._tie(time, state, found.fresh)
        self._learn_size(found, sigmas)
        self._tracks[found.target] = _Track(state, time, tied_at, sigmas)
        return found.observation._replace(bias=state)

    def _tie(self, time: float, state: int, variance: float) -> None:
        """Fuses the pseudo-measurement that a target's lasting error equals the sensor's bias."""
        tie = Observation(STATE, 0.0, variance, state, bias=self._correction)
        self._fusion.observe(time, tie, outliers=_ALWAYS)

    def _free_state(self, time: float) -> int:
        """Returns a state for a new target's error: that of the longest unseen target, or a new one."""
        prior, oldest, count = self._prior, next(iter(self._tracks), None), len(self._tracks)
        if count == prior.targets or (count and time - self._tracks[oldest].time > LASTING_S):
            return self._tracks.pop(oldest).state
        if not count and prior.bias_sigma:
            correction = NewState(f"{prior.name}_correction", prior.bias_sigma, BIAS_WALK * prior.bias_sigma)
            self._correction = self._fusion.add_states([correction])
        return self._fusion.add_states([NewState(f"{prior.name}_error.{count}", 0.0)])

    def _learn_size(self, found: Miss, sigmas: float) -> None:
        """Adapts the variance so that the normalized innovations squared average 1."""
        # The step is scaled by the reading's share of the innovation's variance, since only that part tests
        # it.
        own = found.fresh + found.observation.variance
        self._count += 1
        step = (
            max(FIRST_RATE / math.sqrt(self._count), RATE) * (sigmas**2 - 1) * own / (own + found.predicted)
        )
        total, shape = self.variance(found.range_m), math.pow(found.range_m, self._prior.power)
        shaped = self._shaped * shape / total
        self._steady = max(
            self._steady * (1 + step * (1 - shaped)), MIN_SHARE * total, self._prior.least_sigma**2
        )
        self._shaped = self._shaped * (1 + step * shaped) or self._steady / shape / 2
        self._shaped = max(self._shaped, MIN_SHARE * self._steady * min(1 / shape, 1.0))
