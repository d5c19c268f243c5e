"""Draws particles by weight, and decides how many to draw."""

import math

import numpy as np

from fleet.arrays import Floats, Ints

BIN = np.array([[0.1], [0.1], [0.05]])  # The bin for KLD sampling, in m, m and rad.
KLD_ERROR = 0.1  # The Kullback-Leibler divergence that is allowed between the particles and the belief.
KLD_QUANTILE = 2.33  # This normal quantile makes that bound hold 99 times in 100.
_BIN_KEYS = np.array([2.0**32, 2.0**16, 1.0])


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Returns the indices of `count` particles, picked at even steps through the cumulative weights."""
    edges = weights.cumsum()
    teeth = (np.arange(count) + rng.random()) * (edges[-1] / count)
    picked: Ints = edges[:-1].searchsorted(teeth, side="right")
    return picked


def residual(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Returns the indices of `count` particles, by residual resampling.

    Each particle gets the whole number of copies that its weight is worth, and the rest are drawn at random.
    """
    remainders, whole = np.modf(weights * (count / weights.sum()))
    copies = whole.astype(np.int64)
    if missing := count - int(copies.sum()):
        copies += rng.multinomial(missing, remainders / remainders.sum())
    return np.arange(len(weights)).repeat(copies)


RESAMPLERS = {"systematic": systematic, "residual": residual}


def kld_count(poses: Floats) -> int:
    """Returns how many particles a belief needs if it covers as many bins as `poses` do (Fox 2003)."""
    freedom = len(set((_BIN_KEYS @ np.floor((poses - poses[:, :1]) / BIN + 0.5)).tolist())) - 1
    if freedom < 1:
        return 1
    spread = 2 / (9 * freedom)
    return math.ceil(freedom / (2 * KLD_ERROR) * (1 - spread + math.sqrt(spread) * KLD_QUANTILE) ** 3)
