"""The errors of ranges or bearings: a part that is new in each reading, and a part that lasts.

What lasts is a state of the filter for each target in view, so that looking at one landmark a hundred times
does not count as a hundred landmarks. It walks at random and is tied now and then to the sensor's bias, which
makes it a Gauss-Markov process about that bias. The sizes of both parts are learned from the innovations.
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

RATE = 0.02  # The noise is learned over about 50 readings,
FIRST_RATE = 0.2  # and the first guess is left faster.
CLIP = 9.0  # Squared, normalized innovations are clipped, so that an outlier does not pass for noise.
LASTING_S = 10.0  # An error lasts while the view stays alike, which is some seconds.
# The share of the variance that lasts. The pose absorbs much of it unseen, so it is never taken as small.
FIRST_LASTING, MIN_LASTING, MAX_LASTING = 0.7, 0.3, 0.97
LASTING_RATE = 0.01
MIN_SHARE = 0.02  # Neither the steady nor the shaped variance dies out, or it could not grow again.
TIE_EVERY_S = 0.5
UNTIED = 1e4  # The variance of a new target's error before its first tie, as a multiple of that after it.
BIAS_WALK = 1e-3  # In one second, as a share of the bias's first sigma: temperature moves it slowly.
_ALWAYS = Outliers(weighted_sigmas=math.inf)


class Prior(NamedTuple):
    """What is assumed of one kind of reading."""

    name: str
    sigma: float
    least_sigma: float
    power: float  # The variance is `steady + shaped * range ** power`.
    bias_sigma: float
    targets: int  # So many are followed at once.


class Miss(NamedTuple):
    """A reading beside what the filter expects."""

    observation: Observation
    target: Hashable
    range_m: float
    error: float
    predicted: float  # the variance that the state gives it
    fresh: float  # the variance that the lasting error has gained since the target's last reading

    @property
    def squared(self) -> float:
        return self.error**2 / (self.predicted + self.fresh + self.observation.variance)


class _Track(NamedTuple):
    state: int
    time: float
    tied_at: float
    sigmas: float  # the last innovation, normalized


class ReadingNoise:
    def __init__(self, fusion: Filter, prior: Prior) -> None:
        self._fusion, self._prior = fusion, prior
        self._steady, self._shaped, self._lasting = prior.sigma**2, 0.0, FIRST_LASTING
        self._correction = -1  # The number of the state that holds the bias with its sign turned.
        self._count = 0
        self._tracks: dict[Hashable, _Track] = {}  # the longest unseen first

    @property
    def bias(self) -> float:
        return -self._fusion.state.item(self._correction) if self._correction >= 0 else 0.0

    def variance(self, range_m: float) -> float:
        return self._steady + self._shaped * math.pow(range_m, self._prior.power)

    def compare(
        self, time: float, target: Hashable, range_m: float, raw: Observation, belief: tuple[Floats, Floats]
    ) -> Miss:
        """The variance and the bias of `raw` are filled in here."""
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
        """Learn from a reading, and make the filter ready for the observation that is returned."""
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
            # Innovations that repeat mean that more of the error lasts than was thought.
            step = LASTING_RATE * sigmas * track.sigmas * (1 - self._lasting)
            self._lasting = min(max(self._lasting + step, MIN_LASTING), MAX_LASTING)
        else:
            fusion.reset(time, state, self.bias, UNTIED * found.fresh)
            self._tie(time, state, found.fresh)
        self._learn_size(found, sigmas)
        self._tracks[found.target] = _Track(state, time, tied_at, sigmas)
        return found.observation._replace(bias=state)

    def _tie(self, time: float, state: int, variance: float) -> None:
        tie = Observation(STATE, 0.0, variance, state, bias=self._correction)
        self._fusion.observe(time, tie, outliers=_ALWAYS)

    def _free_state(self, time: float) -> int:
        prior, oldest, count = self._prior, next(iter(self._tracks), None), len(self._tracks)
        if count == prior.targets or (count and time - self._tracks[oldest].time > LASTING_S):
            return self._tracks.pop(oldest).state
        if not count and prior.bias_sigma:
            correction = NewState(f"{prior.name}_correction", prior.bias_sigma, BIAS_WALK * prior.bias_sigma)
            self._correction = self._fusion.add_states([correction])
        return self._fusion.add_states([NewState(f"{prior.name}_error.{count}", 0.0)])

    def _learn_size(self, found: Miss, sigmas: float) -> None:
        # Only where the reading's variance is a fair part of the innovation's can it be judged.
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
