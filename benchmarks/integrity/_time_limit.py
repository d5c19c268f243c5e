"""Stops a run that takes too much CPU time, even in the middle of one long search."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

_CHECK_EVERY_S = 0.2  # of CPU time


class _OutOfTime(BaseException):
    """It is no `Exception`, so that the code under test does not catch it."""


class Spent(event.Listener):
    """The CPU time since it was made, less what numba took to compile and load kernels."""

    def __init__(self) -> None:
        self.ran_out = False
        self._began_s, self._paused_at_s, self._depth = time.process_time(), 0.0, 0

    @property
    def seconds(self) -> float:
        return (self._paused_at_s if self._depth else time.process_time()) - self._began_s

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._paused_at_s = time.process_time()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        if self._depth == 1:
            self._began_s += time.process_time() - self._paused_at_s
        self._depth -= 1


@contextmanager
def cpu_limit(limit_s: float) -> Iterator[Spent]:
    """Leaves the block early, and sets `ran_out`, once it has taken that long. A kernel is not cut short."""
    if threading.current_thread() is not threading.main_thread():
        raise RuntimeError("a limit of CPU time needs the main thread, which alone receives signals")
    spent = Spent()

    def check(*_: object) -> None:
        if spent.seconds > limit_s and not spent.ran_out:
            spent.ran_out = True
            raise _OutOfTime

    before = signal.signal(signal.SIGPROF, check)
    try:
        with event.install_listener("numba:compiler_lock", spent):
            signal.setitimer(signal.ITIMER_PROF, _CHECK_EVERY_S, _CHECK_EVERY_S)
            yield spent
    except _OutOfTime:
        pass
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
