"""Runs the pose thread of a vehicle on live sensors, whichever interface they come through."""

import gc
import logging
import math
import queue
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edge.agent.agent import Agent
from edge.agent.playback import await_map, first_stamp
from edge.estimate import Estimate
from edge.inputs.faults import Faults
from edge.interfaces.live.warm_up import warm_up
from edge.measurements import Measurement, Scan

Task = Callable[[Agent], None]

SCAN_BACKLOG = 300  # This is some seconds of input. Beyond it scans are skipped, since they cost the most.
MAX_BACKLOG = 2000  # Beyond this backlog, the oldest measurements of every kind are skipped.
SAME_CLOCK_S = 60.0  # Sensors that stamp this close to the computer's clock are taken to use it.
# Drivers get this long to start. After that, health reports go out without them and raise an alert.
FIRST_MEASUREMENT_S = 10.0
_TICK_S = 0.1
# Each kernel releases the GIL, and a busy thread may then keep it for this long. Python's default of 5 ms
# would add up to a scan's period while a map or a bag is being written.
_SWITCH_INTERVAL_S = 0.0002

logger = logging.getLogger(__name__)


class LiveInbox(queue.Queue[Measurement | Task]):
    """The inbox queues measurements for the pose thread, and tasks, which are functions to run on that
    thread.
    """

    _first: tuple[float, float] | None = None  # The first measurement's time, and the monotonic clock then.

    def put(self, item: Measurement | Task, block: bool = True, timeout: float | None = None) -> None:
        if self._first is None and not callable(item):
            self._first = item.time, time.monotonic()
        super().put(item, block, timeout)

    def lag_s(self, first_time: float) -> float:
        """Returns how far the sensors' clock is behind the computer's, as of the first
        measurement's arrival.
        """
        sensor_time, put_s = self._first or (first_time, time.monotonic())  # ROS queues none.
        return time.time() - (time.monotonic() - put_s) - sensor_time

    def holds_a_task(self) -> bool:
        with self.mutex:
            return any(map(callable, self.queue))


def run_live(
    agent: Agent,
    inbox: LiveInbox,
    on_estimate: Callable[[Estimate], None],
    stop: threading.Event,
    *,
    speed: float = 1.0,
    on_ready: Callable[[], None] | None = None,
) -> None:
    """Warms the kernels, waits for a map, calls `on_ready`, and works off the inbox until `stop` is set.

    Any thread may put measurements in the inbox, or tasks, which run here in their turn and are never
    skipped. While a map is overdue they run too, since one may bring a map, and the measurements ahead of
    them are dropped. Neither a task nor `on_estimate` may wait. Estimates are on the measurements' clock,
    which is taken to run at `speed` while all sensors are silent.
    """
    backlog = _Backlog(agent, inbox)
    warm_up(agent.settings)
    await_map(agent, stop, backlog.work_without_map)
    agent.take_map()
    with short_pauses(), agent.searching_apart():
        if on_ready and not stop.is_set():
            on_ready()
        clock = _SensorClock(agent, inbox, speed)
        while not stop.is_set():
            if measurement := backlog.take():
                clock.observe(measurement.time)
                agent.process(measurement, on_estimate)
            else:
                clock.run_on()
    if skipped := backlog.counters.total():
        logger.warning("%s: skipped %d measurements to keep up", agent.link.vehicle, skipped)
    agent.flush()


@contextmanager
def short_pauses() -> Iterator[None]:
    """Keeps other threads and the garbage collector from holding up the pose thread for long."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()  # A full collection over all that was imported would hold up several poses.
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(usual_s)


class _Backlog:
    """The backlog takes items from the inbox, and skips measurements when the pose thread falls behind."""

    def __init__(self, agent: Agent, inbox: LiveInbox) -> None:
        self.counters: Counter[str] = Counter()
        self._agent, self._inbox = agent, inbox
        self._faults = Faults(agent.link.vehicle, self.counters)

    def take(self) -> Measurement | None:
        """Returns the next measurement, or None after a task, a skipped measurement or a short wait."""
        try:
            item = self._inbox.get(timeout=_TICK_S)
        except queue.Empty:
            return None
        if callable(item):
            item(self._agent)
        elif self._inbox.qsize() >= (SCAN_BACKLOG if isinstance(item, Scan) else MAX_BACKLOG):
            self._faults.note("skipped", "measurements come faster than they are used, so skipping old ones")
        else:
            return item
        return None

    def work_without_map(self) -> None:
        while self._inbox.qsize() > MAX_BACKLOG or (self._agent.map is None and self._inbox.holds_a_task()):
            self.take()


class _SensorClock:
    """This clock keeps the agent's time going while the sensors, whose stamps normally set it, are silent."""

    def __init__(self, agent: Agent, inbox: LiveInbox, speed: float) -> None:
        self._agent, self._inbox, self._speed = agent, inbox, speed
        self._newest: float | None = None
        self._heard_s = time.monotonic()

    def observe(self, sensor_time: float) -> None:
        if self._newest is None:
            self._agent.reporter.start_clock(self._shift_s(sensor_time))
        if self._newest is None or sensor_time > self._newest:
            self._newest, self._heard_s = sensor_time, time.monotonic()

    def run_on(self) -> None:
        silent_s = time.monotonic() - self._heard_s
        if silent_s < _TICK_S:
            return
        self._agent.take_map()
        if self._newest is not None:
            self._agent.tick(self._newest + silent_s * self._speed)
        else:  # With no time to report on, a tick still obeys commands.
            self._agent.tick(time.time() if silent_s >= FIRST_MEASUREMENT_S else math.nan)

    def _shift_s(self, first_time: float) -> float:
        """Returns the shift of reported times.

        Stamps since boot, or from a bag, are moved to start on arrival.
        """
        lag_s = self._inbox.lag_s(first_time)
        shift_s = 0.0 if abs(lag_s) < SAME_CLOCK_S else lag_s
        if first_time + shift_s > self._agent.reported_until:
            return shift_s
        return first_stamp(self._agent) - first_time
