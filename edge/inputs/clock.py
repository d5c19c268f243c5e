"""Turns recorded stamps into times that a filter can trust, using nothing that arrives later."""

import logging
import math
from collections import Counter
from dataclasses import dataclass

MAX_LAG_S = 2.0  # Buffers and jitter explain this much; a stamp further off is a fault of the clock.
MAX_GAP_S = 30.0  # With no arrival time as a witness, a longer leap needs a second stamp to confirm it.
MIN_STEP_S = 1e-4  # Keeps a sensor's times apart, and is far above the rounding of a Unix time.
MIN_REVERSALS = 3  # Fewer are single bad stamps, not a logger's habit.
MAX_STALL_S = 5.0  # A longer silence is a pause in the recording, not a busy logger.
PACE_STEPS = 300  # The mean pace spans many bursts.
PULL = 0.05  # Of the difference from the stamp, made up with each message.
MAX_STAMP_S = 1e11  # Thousands of years from now.

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Stream:
    offset_s: float = 0.0
    time: float = -math.inf
    odd_stamp: float = math.nan  # The last stamp, if it did not fit.


class Clock:
    """One time line for all sensors. Each sensor's times rise strictly; sensors may lag each other."""

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._streams: dict[str, _Stream] = {}
        self._offset_s = 0.0  # The last one found; other sensors on the same clock adopt it silently.
        self._now = math.nan
        self._arrival = math.nan

    def time(self, sensor: str, stamp: float, arrival: float = math.nan) -> float:
        """`arrival` is when the message was received, by any other clock."""
        stream = self._streams.get(sensor) or self._streams.setdefault(sensor, _Stream())
        if math.isnan(self._now):
            self._now = stamp if 0 < stamp < MAX_STAMP_S else 0.0 if math.isnan(arrival) else arrival
        waited_s = arrival - self._arrival if arrival > self._arrival else 0.0
        ahead_s = MAX_GAP_S if math.isnan(arrival) else waited_s + MAX_LAG_S
        if not (math.isnan(arrival) or arrival >= self._arrival - MAX_LAG_S) and stamp < MAX_STAMP_S:
            ahead_s = math.inf  # The recorder has just started, and cannot tell how long that took.
        time = stamp + stream.offset_s
        if -MAX_LAG_S <= time - self._now <= ahead_s:
            stream.odd_stamp = math.nan
        else:
            time = self._repair(sensor, stream, stamp, waited_s, ahead_s, math.isnan(arrival))
        stream.time = time = max(time, stream.time + MIN_STEP_S)
        if time > self._now or math.isnan(self._arrival):
            self._now, self._arrival = max(time, self._now), arrival
        return time

    def _repair(
        self, sensor: str, stream: _Stream, stamp: float, waited_s: float, ahead_s: float, unwitnessed: bool
    ) -> float:
        before, stream.odd_stamp = stream.odd_stamp, math.nan
        for offset_s in (self._offset_s, 0.0):
            if stamp > 0 and -MAX_LAG_S <= stamp + offset_s - self._now <= ahead_s:
                stream.offset_s = offset_s
                return stamp + offset_s
        expected = self._now + waited_s
        if not (0 < stamp - before <= MAX_GAP_S and stamp < MAX_STAMP_S):
            stream.odd_stamp = stamp or math.nan
            self._counters["bad_stamps"] += 1
            return expected
        if unwitnessed:
            if stamp + stream.offset_s > expected:
                return stamp + stream.offset_s  # A pause in the recording.
            expected += stamp - before
        step_s = stamp + stream.offset_s - expected
        stream.offset_s = self._offset_s = expected - stamp
        self._counters["clock_steps"] += 1
        log.warning("the clock of %s stepped by %+.1f s at stamp %.3f; carrying on", sensor, step_s, stamp)
        return expected


class SequenceClock:
    """For a log whose order is true and whose stamps may not be: all times rise strictly.

    A logger that stalls stamps its messages in bursts, though the sensors ran evenly. Once the stamps
    have often run backwards, time goes on at the mean pace and only drifts towards them.
    """

    def __init__(self, counters: Counter[str]) -> None:
        self._clock = Clock(counters)
        self._time = self._repaired = -math.inf
        self._stamps: dict[str, float] = {}
        self._steps = self._reversals = 0
        self._period_s = 0.0

    def time(self, sensor: str, stamp: float, arrival: float = math.nan) -> float:
        self._reversals += 0 < self._stamps.get(sensor, stamp) - stamp < MAX_LAG_S
        self._stamps[sensor] = stamp
        time = self._clock.time("the log", stamp, arrival)
        step_s, self._repaired = time - self._repaired, time
        if step_s < MAX_STALL_S:
            self._steps += 1
            self._period_s += (step_s - self._period_s) / min(self._steps, PACE_STEPS)
        lead_s = time - self._time - self._period_s
        if self._reversals >= MIN_REVERSALS and lead_s < MAX_STALL_S:
            time = self._time + max(self._period_s + PULL * lead_s, self._period_s / 2)
        self._time = time = max(time, self._time + MIN_STEP_S)
        return time
