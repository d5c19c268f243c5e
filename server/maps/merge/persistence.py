"""Learns each cell's persistence from the vehicles' checks, in one step a day.

A step starts from the persistence that the checks name, which is that on the vehicles' map when they passed.
So the merge keeps no state, and the same checks give the same map however often they are merged.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from fleet.arrays import Bools, Floats, Ints, Records
from fleet.maps.checks import CHECK, HIGHEST, LOWEST, checks_in
from fleet.maps.persistence import UNKNOWN
from server.maps.merge.observations import VehicleDelta, starts_of
from server.maps.merge.sight import keys_of
from server.settings import MergeSettings

DAY_S = 86400.0
# These are the probabilities that a day's checks find structure in its place, and stock. Their ratios are
# the steps in the log-odds: a cell rises from the lowest to the highest in nine days, and falls from there
# to under a half in three.
STRUCTURE_IN_PLACE, STOCK_IN_PLACE = 0.9, 0.5
_RISE = np.log(STRUCTURE_IN_PLACE / STOCK_IN_PLACE)
_FALL = np.log((1 - STRUCTURE_IN_PLACE) / (1 - STOCK_IN_PLACE))
# One day takes a cell that was not stock no lower than this. It may be a rack that has gone for good, and
# must not yet mark an area of stock.
DISPLACED_ONCE = 0.29


class Review(NamedTuple):
    """The times of the daily review, on the fleet's clock. They hold until the next day is over."""

    oldest: float  # Observations count from here. None of them leaves the window before the next review.
    start: float  # The day that is reviewed lasted from `start` to `end`.
    end: float


class Verdicts(NamedTuple):
    """What the fleet found of the mapped cells on one day. All arrays are sorted by key."""

    keys: Ints
    in_place: Bools
    before: Floats  # The persistence that the cell had on that day.
    after: Floats


def review_at(now: float, settings: MergeSettings) -> Review:
    """Returns the latest review. Days end at midnight UTC, and are shorter if the window cannot hold two."""
    day_s = min(DAY_S, settings.window_s / 2, (settings.window_s - settings.min_age_s) * 2 / 3)
    end = now // day_s * day_s
    return Review(end + day_s - settings.window_s, end - day_s, end)


def find_verdicts(
    reports: Iterable[VehicleDelta], names: Sequence[str], review: Review, quorum: int
) -> Verdicts:
    """Finds the cells of which at least `quorum` of these vehicles, and most, said the same on that day.

    Each vehicle's latest check of a cell counts.
    """
    numbers = {name: number for number, name in enumerate(names)}
    of_day = [each for each in reports if review.start <= each.t < review.end and each.vehicle in numbers]
    parts = [checks_in(each.delta) for each in of_day]
    checks, sizes = np.concatenate([np.zeros(0, CHECK), *parts]), [len(each) for each in parts]
    vehicles = np.repeat([numbers[each.vehicle] for each in of_day], sizes)
    times, keys = np.repeat([each.t for each in of_day], sizes), keys_of(checks)
    order = np.lexsort((checks["persistence"], checks["in_place"], times, vehicles, keys))
    latest = order[np.roll(starts_of(keys[order], vehicles[order]), -1)]
    latest = latest[np.lexsort((checks["persistence"][latest], keys[latest]))]
    checks = checks[latest]
    keys, first, votes = np.unique(keys[latest], return_index=True, return_counts=True)
    ayes = np.bincount(np.repeat(np.arange(len(keys)), votes), checks["in_place"], len(keys))
    decided = (np.maximum(ayes, votes - ayes) >= quorum) & (2 * ayes != votes)
    in_place = (2 * ayes > votes)[decided]
    # The lower median keeps one vehicle from raising a cell by naming a persistence that it never had.
    before = checks["persistence"][first + (votes - 1) // 2][decided].astype(np.float64).round(2)
    lowest = np.where(before < UNKNOWN, LOWEST, DISPLACED_ONCE)
    after = expit(logit(before) + np.where(in_place, _RISE, _FALL)).round(2).clip(lowest, HIGHEST)
    return Verdicts(keys[decided], in_place, before, after)


def with_verdicts(cells: Records, verdicts: Verdicts, judged: Bools) -> Records:
    """Returns a copy of the cells in which those marked `judged` have the persistence of their verdict."""
    cells = cells.copy()
    numbers = np.flatnonzero(judged & np.isin(keys_of(cells), verdicts.keys))
    cells["weight"][numbers] = verdicts.after[np.searchsorted(verdicts.keys, keys_of(cells)[numbers])]
    return cells
