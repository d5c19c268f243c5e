"""Drawing particles by weight, and how many to draw."""

import math

import numpy as np

from fleet.arrays import Floats, Ints

BIN = np.array([[0.1], [0.1], [0.05]])  # m, m, rad: about what one particle can stand for.
KLD_ERROR = 0.1  # The Kullback-Leibler distance allowed between the particles and the belief,
KLD_QUANTILE = 2.33  # 99 times in 100.
_BIN_KEYS = np.array([2.0**32, 2.0**16, 1.0])


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """The numbers of `count` particles, picked by one comb with evenly spaced teeth."""
    edges = weights.cumsum()
    teeth = (np.arange(count) + rng.random()) * (edges[-1] / count)
    picked: Ints = edges[:-1].searchsorted(teeth, side="right")
    return picked


def residual(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Each particle gets the whole copies that its weight is worth, and the rest are drawn at random."""
    remainders, whole = np.modf(weights * (count / weights.sum()))
    copies = whole.astype(np.int64)
    if missing := count - int(copies.sum()):
        copies += rng.multinomial(missing, remainders / remainders.sum())
    return np.arange(len(weights)).repeat(copies)


RESAMPLERS = {"systematic": systematic, "residual": residual}


def kld_count(poses: Floats) -> int:
    """How many particles a belief needs that covers as many bins as these columns do (Fox 2003)."""
    freedom = len(set((_BIN_KEYS @ np.floor((poses - poses[:, :1]) / BIN + 0.5)).tolist())) - 1
    if freedom < 1:
        return 1
    spread = 2 / (9 * freedom)
    return math.ceil(freedom / (2 * KLD_ERROR) * (1 - spread + math.sqrt(spread) * KLD_QUANTILE) ** 3)
