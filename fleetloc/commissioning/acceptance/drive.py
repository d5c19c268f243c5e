"""Holds the estimates of a replay as columns, and weighs them by time and by distance."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from edge.estimate import Estimate
from fleet.arrays import Bools, Floats, Ints
from fleet.errors import InputError
from fleet.states import State

NO_DATA = "no_data"  # This stands in for a state while the recording is silent.
STATES = (*(each.value for each in State), NO_DATA)
SILENCE_S = 1.0  # A vehicle cannot drive on a pose that is older than this.
SETTLING_S = 1.0  # A given start pose keeps its wide bound for some scans after it is confirmed.
# A replay begins like a new vehicle, whose bound allows for late stamps until it has driven about this far.
RUN_IN_M = 5.0
_STEP_M = 0.25  # Distance is added up in steps this long, so that the jitter of a standing vehicle adds none.
_LANE_M = 0.5  # Tracks that are about this close are the same route,
_RETURN_M = 2.0  # if the vehicle has driven this far between them.


@dataclass(frozen=True, eq=False)
class Drive:
    """A drive has one row for each estimate, in order of arrival, and one for each silence."""

    stamp: Floats  # As recorded, and so on a reference's clock.
    at_s: Floats  # Since the first row, on the clock that the reader has repaired. It never falls.
    pose: Floats  # x, y and the unwrapped yaw
    speed_m_s: Floats
    bound_m: Floats
    match: Floats
    epoch: Floats
    state: Ints  # An index into STATES.
    reasons: list[str]

    @classmethod
    def of(cls, rows: Iterable[tuple[float, Estimate]]) -> "Drive":
        values, reasons, time = array("d"), list[str](), -math.inf
        for stamp, each in rows:
            if values and each.time - time > SILENCE_S:
                values.extend((*values[-10:-1], STATES.index(NO_DATA)))
                reasons.append("")
            time, speed_m_s = max(time, each.time), math.hypot(*each.twist[:2])
            values.extend((stamp, time, *each.pose, speed_m_s, each.bound, each.match, each.epoch))
            values.append(STATES.index(each.state))
            reasons.append(each.reason)
        if not values:
            raise InputError("the recording holds no scan, fix or odometry sample; check the vehicle file")
        stamps, times, x, y, yaw, speed, bound, match, epoch, state = np.array(values).reshape(-1, 10).T
        pose = np.column_stack([x, y, np.unwrap(yaw)])
        return cls(stamps, times - times[0], pose, speed, bound, match, epoch, state.astype(int), reasons)

    def is_in(self, *states: str) -> Bools:
        return np.isin(self.state, [STATES.index(each) for each in states])

    @cached_property
    def drivable(self) -> Bools:
        return self.is_in(*(each for each in State if each.is_drivable))

    @cached_property
    def start_up_s(self) -> float | None:
        """The time to the first drivable pose, or None if there never is one."""
        return float(self.at_s[self.drivable.argmax()]) if self.drivable.any() else None

    @cached_property
    def judged(self) -> Bools:
        """Marks the rows after the start-up, or all of them if it never ends."""
        return self.at_s >= (0.0 if self.start_up_s is None else self.start_up_s + SETTLING_S)

    @cached_property
    def driving(self) -> Bools:
        """Marks the judged rows that the vehicle may drive on."""
        return self.judged & self.drivable

    @cached_property
    def run_in(self) -> Bools:
        """Marks the first metres, on which the width of the bound is not judged. All else is."""
        return np.cumsum(self.metres * self.drivable) < RUN_IN_M

    @cached_property
    def seconds(self) -> Floats:
        """For how long each row is the latest."""
        return np.diff(self.at_s, append=self.at_s[-1])

    @cached_property
    def metres(self) -> Floats:
        """How far the vehicle goes meanwhile, by its speed, which does not jump when it is lost."""
        return self.seconds * self.speed_m_s

    @cached_property
    def jumps(self) -> Bools:
        """Marks each drivable pose that is not continuous with the drivable one before it."""
        rows, jumps = np.flatnonzero(self.driving), np.zeros(len(self.epoch), np.bool_)
        jumps[rows[1:]] = np.diff(self.epoch[rows]) != 0
        return jumps

    @cached_property
    def best_match(self) -> Floats:
        """The best match within each row's second, since one of several scanners may see only clutter."""
        _, firsts, second = np.unique(self.at_s // 1, return_index=True, return_inverse=True)
        return np.asarray(np.maximum.reduceat(self.match, firsts)[second])

    def share(self, good: Bools, among: Bools) -> float | None:
        """Returns the share of good rows by time or by distance, whichever is less.

        By time alone, a long wait in a good place would hide a bad drive.
        """
        shares = [each[good[among]].sum() / each.sum() for each in self._weights(among)]
        return float(min(shares)) if shares else None

    def quantile(self, values: Floats, share: float, among: Bools) -> float | None:
        """Returns the least value that is not exceeded on that share of the time, nor of the distance."""
        order = np.argsort(values[among])
        totals = [np.cumsum(each[order]) for each in self._weights(among)]
        ranks = [np.searchsorted(each, share * each[-1]) for each in totals]
        return float(values[among][order[max(ranks)]]) if ranks else None

    def _weights(self, among: Bools) -> list[Floats]:
        seconds, metres = self.seconds[among], self.metres[among]
        return [each for each, least in ((seconds, 0.0), (metres, _STEP_M)) if each.sum() > least]

    @cached_property
    def lengths_m(self) -> tuple[float, float]:
        """The distance driven on drivable poses, and the route: that distance with no part counted twice."""
        driven_m, route_m, first_at_m = 0.0, 0.0, dict[tuple[int, int], float]()
        pieces = self.epoch + np.cumsum(~self.drivable)
        last_piece, last_x, last_y = -1.0, 0.0, 0.0
        for piece, x, y in np.column_stack([pieces, self.pose[:, :2]])[self.drivable].tolist():
            step_m = math.hypot(x - last_x, y - last_y) if piece == last_piece else 0.0
            if piece == last_piece and step_m < _STEP_M:
                continue
            last_piece, last_x, last_y, driven_m = piece, x, y, driven_m + step_m
            column, row = math.floor(x / _LANE_M), math.floor(y / _LANE_M)
            around = product(range(column - 1, column + 2), range(row - 1, row + 2))
            if all(driven_m - first_at_m.get(each, driven_m) < _RETURN_M for each in around):
                route_m += step_m
            first_at_m.setdefault((column, row), driven_m)
        return driven_m, route_m
