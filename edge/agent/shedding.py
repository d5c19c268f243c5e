"""Decides which reports a full outbox discards (sheds), and in which order.

First old poses are thinned, then routine health reports. Then everything goes but map deltas and the health
reports that bear on alerts, and last the oldest report of any kind. A report is always dropped whole, so a
sequence number keeps its meaning.
"""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from edge.agent.outbox_file import Entry, OutboxFile
from fleet.states import State
from fleet.wire.message import WireError
from fleet.wire.reports import Health, PoseBatch, SensorHealth
from fleet.wire.topics import Up

THINNED_STEP_S = 10.0  # One batch of poses in this time still shows which aisles the vehicle took.
LIVE_REPORTS = 32  # The newest few seconds, which are spared as long as anything else can go.
SILENCE_S = 1.0  # Less than any outage that raises an alert by default.
REFLECTOR_OFF_M = 0.03  # This is less than any shift of a reflector that raises an alert.
_STEADY_SENSORS = ("laser", "odometry", "imu")  # Fixes and landmarks come and go.
_STEP_REPORTS = 128  # Judged and deleted in one commit.

_Report = TypeVar("_Report", PoseBatch, Health)
_Rule = Callable[[Entry], bool]  # A rule sees each report once, oldest first, and returns True to discard it.


class Shedder:
    """The shedder keeps an outbox within its limit.

    It uses a rule only when earlier ones have nothing left.
    """

    def __init__(self, file: OutboxFile, limit_bytes: float) -> None:
        self._file, self._limit_bytes = file, limit_bytes
        self._rules: list[_Rule] = [_Thinning(_pose_mark), _Thinning(_health_mark), _is_expendable]
        self._reached = [0] * len(self._rules)

    def make_room(self) -> None:
        while self._file.used_bytes() > self._limit_bytes:
            if not self._follow_rules():
                oldest = self._file.after(0, 1)
                if not oldest:
                    return
                self._drop(oldest)

    def _follow_rules(self) -> bool:
        spared_from = self._file.newest_seq() - LIVE_REPORTS
        for index, goes in enumerate(self._rules):
            entries = self._file.after(self._reached[index], _STEP_REPORTS)
            if entries := [each for each in entries if each.seq <= spared_from]:
                self._drop([each for each in entries if goes(each)])
                self._reached[index] = entries[-1].seq
                return True
        return False

    def _drop(self, entries: list[Entry]) -> None:
        shed = Counter[str]()
        for each in entries:
            batch = _decoded(each, PoseBatch)
            shed[each.kind] += len(batch.poses) if batch else 1
        self._file.remove([(each.seq, each.seq) for each in entries], shed)


class _Thinning:
    """This rule keeps the first of each run of reports with the same mark. Reports without a mark stay."""

    def __init__(self, mark: Callable[[Entry], object]) -> None:
        self._mark = mark
        self._before: object = None

    def __call__(self, entry: Entry) -> bool:
        if (mark := self._mark(entry)) is None:
            return False
        before, self._before = self._before, mark
        return mark == before


def bears_on_alerts(health: Health) -> bool:
    """Tells whether a report might raise an alert.

    It errs towards yes, as only the server knows the limits.
    """
    return (
        health.state is not State.LOCALIZED
        or health.lost is not None
        or bool(health.strain or health.unseen or health.calibration)
        or any(_is_amiss(each, health.t) for each in health.sensors)
        or any(
            2 * each.seen < each.expected or math.hypot(each.dx, each.dy) > REFLECTOR_OFF_M
            for each in health.passes or ()
        )
    )


def _is_amiss(sensor: SensorHealth, now: float) -> bool:
    last = (sensor.last_nonempty or 0.0) if sensor.kind == "laser" else sensor.last
    is_silent = sensor.kind in _STEADY_SENSORS and now - last > SILENCE_S
    return is_silent or bool(sensor.frozen_s or sensor.blocked or sensor.speckle or sensor.rates_hz)


def _pose_mark(entry: Entry) -> object:
    batch = _decoded(entry, PoseBatch)
    if batch is None:
        return None
    return batch.poses[0].t // THINNED_STEP_S, {(each.state, each.epoch) for each in batch.poses}


def _health_mark(entry: Entry) -> object:
    """Marks a health report for thinning.

    A report that bears on an alert has a mark of its own. So the next report stays too, and ends the alert in
    time.
    """
    health = _decoded(entry, Health)
    if health is None:
        return None
    return entry if bears_on_alerts(health) else health.t // THINNED_STEP_S


def _is_expendable(entry: Entry) -> bool:
    health = _decoded(entry, Health)
    return entry.kind != Up.DELTA and not (health and bears_on_alerts(health))


def _decoded(entry: Entry, model: type[_Report]) -> _Report | None:
    """Returns the report if it is of this kind and can be decoded."""
    with suppress(WireError):
        return model.decode(entry.data) if entry.kind == model.kind else None
    return None
