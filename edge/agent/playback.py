"""Feeds an agent recorded or simulated measurements as if they were live."""

import itertools
import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext

from edge.agent.agent import Agent
from edge.agent.reporter import LONGEST_STALL_S, STALL_S
from edge.estimate import Estimate
from edge.measurements import Measurement

# After this long a cached map is used. Without one, the user is told what the agent waits for.
MAP_PATIENCE_S = 3.0
_TICK_S = 0.1
_RUN_GAP_S = 1.0  # This gap is left between the stamps of two runs.

logger = logging.getLogger(__name__)


def play(
    agent: Agent,
    measurements: Iterable[Measurement],
    speed: float = 1.0,
    *,
    stop: threading.Event | None = None,
    on_estimate: Callable[[Estimate], None] | None = None,
) -> None:
    """Waits for a map, then plays to the end or until `stop` is set. A `speed` of 0 is flat out.

    Reported stamps start now: they are the measurements' times plus `agent.reporter.shift_s`.
    `on_estimate` gets every estimate, unshifted. Several vehicles take a thread each.
    """
    # Faster than real time, a search on a thread would lag the scans as it does on no vehicle.
    with agent.searching_apart() if 0 < speed <= 1 else nullcontext():
        _play(agent, measurements, speed, stop or threading.Event(), on_estimate)


def _play(
    agent: Agent,
    measurements: Iterable[Measurement],
    speed: float,
    stop: threading.Event,
    on_estimate: Callable[[Estimate], None] | None,
) -> None:
    source = iter(measurements)
    first = next(source, None)
    if first is None:
        return
    await_map(agent, stop)
    agent.reporter.start_clock(first_stamp(agent) - first.time)
    began_s, reached = time.monotonic(), first.time
    for measurement in itertools.chain([first], source):
        gap_s, reached = measurement.time - reached, max(reached, measurement.time)
        if gap_s > STALL_S:
            agent.reporter.flush()
        while speed and not stop.is_set():
            now = first.time + (time.monotonic() - began_s) * speed
            if now >= measurement.time:
                break
            if gap_s > LONGEST_STALL_S:
                agent.tick(now)
            stop.wait(min((measurement.time - now) / speed, _TICK_S))
        if gap_s > LONGEST_STALL_S and not stop.is_set():  # Flat out, too, the silence is reported.
            agent.tick(measurement.time - STALL_S)
        while not agent.wait_for_disk(_TICK_S) and not stop.is_set():
            pass
        if stop.is_set():
            break
        agent.process(measurement, on_estimate)
    agent.flush()


def await_map(agent: Agent, stop: threading.Event, while_overdue: Callable[[], None] = lambda: None) -> None:
    """Waits until the server's map has arrived, or until a cached one has to do."""
    patience_ends_s, told = time.monotonic() + MAP_PATIENCE_S, False
    while not stop.is_set() and not agent.wait_for_map(_TICK_S):
        if time.monotonic() < patience_ends_s:
            continue
        if not told and not agent.is_fetching_map:
            if agent.map:
                logger.warning("%s: no word from the server; using the cached map", agent.link.vehicle)
                return
            logger.warning(
                "%s: waiting for a map; is the server running, and has the map been pushed?",
                agent.link.vehicle,
            )
            told = True
        while_overdue()


def first_stamp(agent: Agent) -> float:
    """Returns the stamp at which this run's reports start: now, or after those of an earlier run.

    A fast playback leaves stamps in the future, and two tracks over the same times would interleave.
    """
    now = time.time()
    if agent.reported_until < now:
        return now
    logger.warning(
        "%s: an earlier run reported up to %.0f s from now; stamps go on from there",
        agent.link.vehicle,
        agent.reported_until - now,
    )
    return agent.reported_until + _RUN_GAP_S
