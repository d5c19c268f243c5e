"""Turns recorded stamps into times that a filter can trust, using nothing that arrives later.

A stamp is what the sensor wrote, and may jump, repeat or be zero. An arrival is when the message was
received, by another clock, and serves to check the stamp. A time is the repaired stamp.
"""

import logging
import math
from collections import Counter, defaultdict
from dataclasses import dataclass

from edge.inputs.rhythm import Rhythms
from edge.measurements import Measurement, Mistimed

MAX_LAG_S = 2.0  # Buffers and jitter explain this much; a stamp further off is a fault of the clock.
MAX_GAP_S = 30.0  # Where there are no arrival times, a longer leap needs a second stamp to confirm it.
MIN_STEP_S = 1e-4  # Keeps a sensor's times apart, and is far above the rounding of a Unix time.
MIN_REVERSALS = 3  # Fewer are single bad stamps, not a logger's habit,
MIN_REVERSAL_SHARE = 0.002  # and so is a smaller share of all messages.
MAX_STALL_S = 5.0  # A longer silence is a pause in the recording, not a busy logger.
PACE_STEPS = 300  # The mean period is taken over this many messages, which spans many bursts.
PULL = 0.05  # Each message makes up this share of the difference between the time and its stamp.
MAX_STAMP_S = 1e11  # Thousands of years from now.
MAX_BACKLOG_S = 600.0  # Older than anything that a driver keeps for a reader who is not ready.
MAX_DRIFT = 0.01  # Two clocks part more slowly than this, and what they part by is no backlog.
BAD_RUN = 10  # So many bad stamps in a row are a driver's habit.
WARN_EVERY_S = 60.0  # Between the warnings of one sensor's bad stamps.

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Stream:
    """A stream holds the state of one sensor's clock."""

    offset_s: float = 0.0
    time: float = -math.inf
    odd_stamp: float = math.nan  # The last stamp, if it did not fit.
    stamp: float = math.nan
    bad_run: int = 0
    late_since: float = math.nan  # An arrival.
    warned_at: float = -math.inf


class Clock:
    """One time line for all sensors. Each sensor's times rise strictly; sensors may lag each other.

    A bad stamp leaves no trace in it. Ask `time` for a message's time, and pass what is made of the message
    through `checked`.
    """

    def __init__(self, counters: Counter[str], *, one_stream: bool = False) -> None:
        """With `one_stream`, the sensors share a clock and their times rise together."""
        self._counters, self._one_stream = counters, one_stream
        self._small_steps_s = 0.0  # Makes up for all steps back of under MAX_LAG_S.
        self._streams: defaultdict[str, _Stream] = defaultdict(lambda: _Stream(self._small_steps_s))
        self._rhythms = Rhythms()
        self.heeds_rhythm = True
        self.doubt_s: float | None = None  # If the last stamp was bad: how far it lies from the time given.
        self._offset_s = 0.0  # The last one found; other sensors on the same clock adopt it silently.
        self._now = math.nan
        self._arrival = math.nan
        # The times have fallen this far behind the arrivals, and so may leap by as much.
        self._backlog_s = 0.0
        self._ticked_at = math.nan  # The arrival of the last stamp that was not its sensor's previous one.
        self._warned: set[str] = set()
        self.repeats = 0  # This counts the repeated stamps since then.

    def time(self, sensor: str, stamp: float, arrival: float = math.nan) -> float:
        """`arrival` is when the message was received, by any other clock."""
        stream, self.doubt_s = self._streams["the log" if self._one_stream else sensor], None
        if math.isnan(self._now):
            self._now = stamp if 0 < stamp < MAX_STAMP_S else 0.0 if math.isnan(arrival) else arrival
        waited_s = arrival - self._arrival if arrival > self._arrival else 0.0
        ahead_s = MAX_GAP_S if math.isnan(arrival) else waited_s + self._backlog_s + MAX_LAG_S
        if not (math.isnan(arrival) or arrival >= self._arrival - MAX_LAG_S) and stamp < MAX_STAMP_S:
            ahead_s = math.inf  # The recorder has just started, and cannot tell how long that took.
        time = stamp + stream.offset_s
        if self._has_stopped(stream, stamp, arrival):
            self._count_bad(sensor, stream)
            time = self._now + waited_s
        elif -MAX_LAG_S <= time - self._now <= ahead_s:
            stream.odd_stamp, stream.bad_run = math.nan, 0
            is_judged = self.heeds_rhythm and ahead_s < math.inf
            is_bad, error_s = self._rhythms.judge(sensor, time, arrival) if is_judged else (False, 0.0)
            if is_bad:
                self._counters["bad_stamps"] += 1
                return self._set_aside(sensor, stream, self._now + waited_s, error_s)
            if error_s:
                time = stamp + self._step_back(sensor, stream, error_s)
        else:
            bad_run = stream.bad_run
            time = self._repair(sensor, stream, stamp, waited_s, ahead_s, math.isnan(arrival))
            if bad_run < stream.bad_run < BAD_RUN:
                self._rhythms.refuse(sensor, math.nan)
                if arrival < self._arrival - MAX_LAG_S:  # The recorder's clock has stepped too.
                    self._arrival = arrival
                return self._set_aside(sensor, stream, time, stamp + stream.offset_s - time)
        self._rhythms.accept(sensor, time, arrival)
        stream.time = time = max(time, stream.time + MIN_STEP_S)
        if time > self._now or math.isnan(self._arrival):
            behind_s = self._backlog_s + waited_s - (1 + MAX_DRIFT) * max(time - self._now, 0.0)
            self._backlog_s = min(max(behind_s, 0.0), MAX_BACKLOG_S)
            self._now, self._arrival = max(time, self._now), arrival
        return time

    def checked(self, measurement: Measurement, *, states_stamp: bool = True) -> Measurement:
        """The measurement of the last stamp, as a `Mistimed` one if that was bad.

        `states_stamp` says that its pose may be taken for the pose at that stamp.
        """
        if self.doubt_s is None:
            return measurement
        return Mistimed(measurement.time, measurement.stamp, measurement, self.doubt_s * states_stamp)

    def held_up_s(self, sensor: str, stamp: float, arrival: float) -> float:
        """Returns how far a message lies behind the newest, if it was delayed on its way, and otherwise 0.

        A delayed message's stamp follows its sensor's last one, so that clock has not stepped. A sensor that
        stays behind is no longer taken to be delayed.
        """
        stream = self._streams[sensor]
        lag_s = self._now - stamp - stream.offset_s
        follows = stamp + stream.offset_s > stream.time and MAX_LAG_S < lag_s < MAX_BACKLOG_S
        if not follows or abs(stamp + self._offset_s - self._now) <= MAX_LAG_S:
            stream.late_since = math.nan
            return 0.0
        if math.isnan(stream.late_since):
            stream.late_since = arrival
        return lag_s if arrival - stream.late_since < MAX_LAG_S else 0.0

    def _set_aside(self, sensor: str, stream: _Stream, time: float, error_s: float) -> float:
        off_s = max(abs(error_s), abs(stream.stamp + stream.offset_s - time))
        self.doubt_s = off_s if off_s < MAX_GAP_S else MAX_GAP_S
        if time - stream.warned_at >= WARN_EVERY_S:
            stream.warned_at = time
            log.warning(
                "the stamp %.3f of %s is %+.2f s from its expected time, so that measurement is not used; "
                "for a minute, further ones are only counted, in bad_stamps",
                *(stream.stamp, sensor, error_s),
            )
        return max(time, stream.time + MIN_STEP_S / 2)

    def _step_back(self, sensor: str, stream: _Stream, step_s: float) -> float:
        """Makes up for a small step in all sensors on this one's clock, and returns their new offset."""
        old_s = stream.offset_s
        for each in self._streams.values():
            if each.offset_s == old_s:
                each.offset_s -= step_s
        self._offset_s, self._small_steps_s = stream.offset_s, self._small_steps_s - step_s
        self._note_step(sensor, step_s, stream.stamp)
        return stream.offset_s

    def _note_step(self, sensor: str, step_s: float, stamp: float) -> None:
        self._counters["clock_steps"] += 1
        log.warning("the clock of %s stepped by %+.1f s at stamp %.3f; carrying on", sensor, step_s, stamp)

    def _has_stopped(self, stream: _Stream, stamp: float, arrival: float) -> bool:
        """Tells whether the stamps of all sensors stand still, as when Unix times are printed with six
        digits.
        """
        if stamp != stream.stamp:
            stream.stamp, self._ticked_at, self.repeats = stamp, arrival, 0
            return False
        self.repeats += 1
        return arrival - self._ticked_at > MAX_LAG_S

    def _count_bad(self, sensor: str, stream: _Stream) -> None:
        self._counters["bad_stamps"] += 1
        stream.bad_run += 1
        if stream.bad_run == BAD_RUN and sensor not in self._warned:
            self._warned.add(sensor)
            log.warning(
                "the stamps of %s, such as %.3f, do not keep time and are replaced; "
                "give seconds, with all their digits",
                *(sensor, stream.stamp),
            )

    def _repair(
        self, sensor: str, stream: _Stream, stamp: float, waited_s: float, ahead_s: float, lacks_arrival: bool
    ) -> float:
        """Returns a time for a stamp that does not fit.

        A second such stamp in a row shows a step of the clock.
        """
        before, stream.odd_stamp = stream.odd_stamp, math.nan
        for offset_s in (self._offset_s, 0.0):
            if stamp > 0 and -MAX_LAG_S <= stamp + offset_s - self._now <= ahead_s:
                stream.offset_s = offset_s
                return stamp + offset_s
        expected = self._now + waited_s
        if not (0 < stamp - before <= MAX_GAP_S and stamp < MAX_STAMP_S):
            stream.odd_stamp = stamp or math.nan
            self._count_bad(sensor, stream)
            return expected
        if lacks_arrival:
            if stamp + stream.offset_s > expected:
                return stamp + stream.offset_s  # A pause in the recording.
            expected += stamp - before
        step_s = stamp + stream.offset_s - expected
        stream.offset_s = self._offset_s = expected - stamp
        self._note_step(sensor, step_s, stamp)
        return expected


class SequenceClock:
    """This clock is for a log whose order is true but whose stamps may not be. All its times rise strictly.

    A logger that stalls stamps its messages in bursts, though the sensors ran evenly. Once the stamps
    have often run backwards, time goes on at the mean pace and only drifts towards them.
    """

    def __init__(self, counters: Counter[str]) -> None:
        self._clock = Clock(counters, one_stream=True)
        self.checked = self._clock.checked
        self._time = self._repaired = -math.inf
        self._stamps: dict[str, float] = {}
        self._steps = self._reversals = 0
        self._period_s = 0.0

    def time(self, sensor: str, stamp: float, arrival: float = math.nan) -> float:
        self._reversals += 0 < self._stamps.get(sensor, stamp) - stamp < MAX_LAG_S
        self._stamps[sensor] = stamp
        is_bursty = self._reversals >= max(MIN_REVERSALS, MIN_REVERSAL_SHARE * self._steps)
        self._clock.heeds_rhythm = not is_bursty
        time = self._clock.time(sensor, stamp, arrival)
        if self._clock.doubt_s is not None:
            return max(time, self._time + MIN_STEP_S / 2)
        step_s, self._repaired = time - self._repaired, time
        if step_s < MAX_STALL_S:
            self._steps += 1
            self._period_s += (step_s - self._period_s) / min(self._steps, PACE_STEPS)
        lead_s = time - self._time - self._period_s
        if is_bursty and lead_s < MAX_STALL_S:
            time = self._time + max(self._period_s + PULL * lead_s, self._period_s / 2)
        self._time = time = max(time, self._time + MIN_STEP_S)
        return time
