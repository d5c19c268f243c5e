"""Puts the rows of a file on the folder's time line. The order of a file's rows is the true one."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, pairwise

from edge.inputs.clock import MAX_GAP_S, MAX_LAG_S, MAX_STAMP_S
from edge.inputs.csv_reader.samples import Sample
from edge.inputs.faults import Faults
from edge.inputs.rhythm import MARGIN_S
from fleet.errors import InputError

MAX_PAUSE_S = 600.0  # A file's longest silence around a step of the clock.
MAX_FALLING = 20  # Stamps that fall this often in a row are sorted the wrong way.
_END = Sample(math.nan, [])


class Timeline:
    """A timeline repairs one file's stamps, so that they never fall."""

    def __init__(self, faults: Faults, known_offsets: Callable[[], Sequence[float]] = tuple) -> None:
        """`known_offsets` gives the clock steps of the file with the steadiest rate, which measures them
        best.
        """
        self.offsets_s: list[float] = []
        self._faults, self._known_offsets = faults, known_offsets
        self._offset_s = self._period_s = 0.0
        self._time = -math.inf

    def times(self, samples: Iterable[Sample]) -> Iterator[tuple[float, Sample]]:
        """Yields each row with its time.

        It looks one row ahead, to tell a single bad stamp from a step or a pause.
        """
        falling = 0
        for sample, following in pairwise(chain(samples, [_END])):
            falling = falling + 1 if following.stamp < sample.stamp else 0
            if falling >= MAX_FALLING:
                raise InputError(f"{self._faults.sensor}: t keeps falling; sort the rows, oldest first")
            time = sample.stamp + self._offset_s
            if self._is_out_of_order(time, following.stamp + self._offset_s):
                self._note_bad(sample.stamp)
                yield self._time, sample._replace(doubt_s=min(abs(time - self._time), MAX_GAP_S))
                continue
            if not 0 <= time - self._time <= MAX_LAG_S:
                time = self._judge(sample.stamp, following.stamp)
            if math.isnan(time):
                continue
            if time > self._time:
                self._period_s, self._time = min(time - self._time, MAX_LAG_S), time
            yield self._time, sample if abs(sample.stamp) < math.inf else sample._replace(stamp=self._time)

    def _is_out_of_order(self, time: float, after: float) -> bool:
        """Whether this row lies outside its two neighbours, and is the one that breaks the rhythm."""
        if not self._time <= after <= self._time + MAX_PAUSE_S:
            return False
        expected = self._time + self._period_s
        is_ahead = time > after + MARGIN_S and time - expected > abs(after - expected - self._period_s)
        return math.isfinite(time) and (is_ahead or time < self._time - MARGIN_S)

    def _note_bad(self, stamp: float) -> None:
        self._faults.note("bad_stamps", f"the stamp {stamp:.3f} does not fit those around it")

    def _judge(self, stamp: float, following: float) -> float:
        """Returns the time of a row whose stamp leaps, or NaN if it is a first row that does not fit the
        next.
        """
        time, after = stamp + self._offset_s, following + self._offset_s
        if self._time == -math.inf:
            if not abs(stamp) < MAX_STAMP_S and following > MAX_STAMP_S:
                raise InputError(
                    f"{self._faults.sensor}: t is {stamp:g}; give seconds, or name the unit: t (ms)"
                )
            odd = time > after + MAX_LAG_S or (stamp == 0 and following > MAX_PAUSE_S)
        elif time < self._time - MAX_LAG_S:
            odd = not stamp < following + MAX_LAG_S or after >= self._time - MAX_LAG_S or stamp == 0
        else:
            odd = self._time - MAX_LAG_S <= after < time - MAX_LAG_S
            odd = odd or (math.isnan(after) and time > self._time + MAX_PAUSE_S)
        if odd or not abs(stamp) < MAX_STAMP_S:
            self._note_bad(stamp)
            expected = self._time + self._period_s if self._time > -math.inf else math.nan
            return after if self._time <= after < expected else expected
        return self._step(stamp) if time < self._time - MAX_LAG_S else time

    def _step(self, stamp: float) -> float:
        """Carries on from the last row after the clock was set back, with the offset that the other files
        use.
        """
        own_s = self._time + self._period_s - stamp
        known = [each for each in self._known_offsets() if -2 * MAX_LAG_S <= each - own_s <= MAX_PAUSE_S]
        if not known:
            self._faults.note("clock_steps", f"the clock stepped by {self._offset_s - own_s:+.1f} s")
        self._offset_s = min(known, key=lambda each: abs(each - own_s), default=own_s)
        self.offsets_s.append(self._offset_s)
        return stamp + self._offset_s
