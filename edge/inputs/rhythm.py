"""Tells a single bad stamp from a silence or a late message, using nothing that arrives later.

A stamp is bad if it breaks its sensor's rhythm and nothing bears it out. Two things can bear it out: the
newest time of all sensors, and the time of arrival. So a scan that follows a lost one is good, because the
other sensors have moved on too, and a scan that was held up is good, because it keeps its rhythm.

Without times of arrival, the first stamp after a silence of all sensors looks like a bad one. The next
message tells them apart.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

MARGIN_S = 0.02  # Stamps may be this far off however steady their sensor is: 3 cm at 1.5 m/s.
WINDOW = 50  # What is usual for a sensor is taken from so many of its last messages,
MIN_WINDOW = 3  # and is not known before this many.
LASTING_RUN = 10  # After so many stamps in a row that are ahead of the other sensors, they are believed.
MIN_STEP_BACK_S = 0.25  # After a smaller step back of the clock, stamps are left to catch up.
MIN_PERIOD_S = 2e-4  # Stamps that are mostly closer than this only repeat, and have no rhythm.
_RARE = 10  # One value in so many, at either end, does not count as usual.


class Verdict(NamedTuple):
    is_bad: bool = False
    error_s: float = 0.0  # From the time that the rhythm expects. For a good stamp, a step of the clock.


class _Usual(deque[float]):
    """The last values of one quantity."""

    def __init__(self) -> None:
        super().__init__(maxlen=WINDOW)

    def side(self, value: float) -> int:
        """1 if the value is far above the usual ones, -1 if it is far below, and 0 otherwise."""
        ordered = sorted(self)
        low, high = ordered[len(self) // _RARE], ordered[-1 - len(self) // _RARE]
        slack_s = high - low + MARGIN_S
        return 1 if value > high + slack_s else -1 if value < low - slack_s else 0

    def bears_out(self, value: float, side: int) -> bool:
        """Whether this quantity is known, and does not err to the same side as the rhythm."""
        return len(self) >= MIN_WINDOW and not math.isnan(value) and self.side(value) != side

    @property
    def median(self) -> float:
        return sorted(self)[len(self) // 2] if self else 0.0


@dataclass(slots=True)
class _Sensor:
    time: float = math.nan  # Of its last good stamp.
    arrival: float = math.nan
    steps: _Usual = field(default_factory=_Usual)  # From one stamp to the next.
    leads: _Usual = field(default_factory=_Usual)  # Of a stamp over the newest of all sensors.
    gains: _Usual = field(default_factory=_Usual)  # Of a step between stamps over that between arrivals.
    promptest_s: float = -math.inf  # The largest lead of a stamp over its arrival.
    bad_run: int = 0  # Bad stamps since the last good one.
    bad_time: float = math.nan  # The last of them.


class Rhythms:
    """The rhythm of each sensor. Ask `judge` about each stamp, and `accept` the times that are then used."""

    def __init__(self) -> None:
        self._sensors: defaultdict[str, _Sensor] = defaultdict(_Sensor)
        self._newest = -math.inf
        self._last_bad: tuple[str, float] | None = (
            None  # The sensor and the error, if no good stamp followed.
        )

    def judge(self, name: str, time: float, arrival: float) -> Verdict:
        sensor = self._sensors[name]
        side = self._side(sensor, time, arrival)
        if not side:
            return _GOOD
        error_s = time - sensor.time - sensor.steps.median * (sensor.bad_run + 1)
        other, other_error_s = self._last_bad or ("", 0.0)
        follows = time > sensor.bad_time
        if side > 0:
            if other_error_s > 0 or (follows and sensor.bad_run >= LASTING_RUN):
                return _GOOD
        elif time > sensor.time:
            if follows:
                return _GOOD
        else:
            is_same_step = other_error_s < -MIN_STEP_BACK_S and abs(error_s - other_error_s) < MIN_STEP_BACK_S
            if is_same_step and (other != name or (follows and self._is_alone(sensor))):
                return Verdict(error_s=error_s)
        self.refuse(name, time)
        self._last_bad = name, error_s
        return Verdict(True, error_s)

    def refuse(self, name: str, time: float) -> None:
        """Notes a bad stamp. `judge` does so for those that it finds."""
        sensor = self._sensors[name]
        sensor.bad_run, sensor.bad_time = sensor.bad_run + 1, time

    def accept(self, name: str, time: float, arrival: float) -> None:
        sensor = self._sensors[name]
        if not math.isnan(sensor.time):
            step_s, count = time - sensor.time, sensor.bad_run + 1
            was_right = sensor.time < sensor.bad_time < time  # The sensor has paused, or has slowed down.
            sensor.steps.append(time - sensor.bad_time if was_right else step_s / count)
            sensor.leads.append(time - self._newest)
            if not math.isnan(gain_s := step_s - (arrival - sensor.arrival)):
                sensor.gains.append(gain_s / count)
        if time - arrival > sensor.promptest_s:
            sensor.promptest_s = time - arrival
        if time > self._newest:
            self._newest = time
        sensor.time, sensor.arrival, sensor.bad_run, sensor.bad_time = time, arrival, 0, math.nan
        self._last_bad = None

    def _side(self, sensor: _Sensor, time: float, arrival: float) -> int:
        """1 if the stamp is ahead of its rhythm, -1 if it is behind, and 0 if it fits or is borne out."""
        step_s, steps = time - sensor.time, sensor.steps
        if step_s < -MARGIN_S:
            return -1
        if len(steps) < MIN_WINDOW or abs(step_s - steps[-1]) < MARGIN_S:
            return 0
        side = steps.side(step_s)
        if steps.median < MIN_PERIOD_S:
            return 0
        if not side or (sensor.bad_run and not steps.side(step_s / (sensor.bad_run + 1))):
            return 0
        ends_backlog = side > 0 and abs(time - arrival - sensor.promptest_s) < MARGIN_S
        is_borne_out = (
            ends_backlog
            or sensor.leads.bears_out(time - self._newest, side)
            or sensor.gains.bears_out(step_s - (arrival - sensor.arrival), side)
        )
        return 0 if is_borne_out and step_s > 0 else side

    def _is_alone(self, sensor: _Sensor) -> bool:
        """Whether no other sensor has spoken during this one's last few steps."""
        since = sensor.time - LASTING_RUN * sensor.steps.median
        return not any(each.time >= since for each in self._sensors.values() if each is not sensor)


_GOOD = Verdict()
