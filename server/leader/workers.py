"""The server's threads, which start one by one and stop together."""

import gc
import sys
import threading
from collections.abc import Callable
from typing import Self

STOP_TIMEOUT_S = 20.0  # This is longer than a statement takes to fail on a dead connection.
# The garbage collector runs after this many new objects. At Python's default of 700, it would search every
# batch of decoded reports several times and find nothing.
COLLECT_AFTER_OBJECTS = 100_000
# After each system call, a thread waits up to this long for a busy one to release the interpreter. At
# Python's default of 5 ms, a merge stalls ingest.
SWITCH_INTERVAL_S = 0.0005


class Workers:
    """A group of threads. If one of them ends, all are told to stop, so a server is never half alive."""

    def __init__(self) -> None:
        self.stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._failures: list[Exception] = []
        self._usual = gc.get_threshold(), sys.getswitchinterval()

    def __enter__(self) -> Self:
        gc.set_threshold(COLLECT_AFTER_OBJECTS)
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        for thread in self._threads:
            thread.join(STOP_TIMEOUT_S)
        gc.set_threshold(*self._usual[0])
        sys.setswitchinterval(self._usual[1])

    def start(self, name: str, work: Callable[[threading.Event], None]) -> None:
        """Runs `work` on a new thread. It must return once the event that it is given is set."""

        def run() -> None:
            try:
                work(self.stopping)
            except Exception as error:  # noqa: BLE001 - `watch` raises it in the owner's thread.
                self._failures.append(error)
            finally:
                self.stopping.set()

        thread = threading.Thread(target=run, name=name, daemon=True)
        thread.start()
        self._threads.append(thread)

    def watch(self, duration_s: float) -> None:
        """Waits this long. If a thread ends meanwhile, it stops the others and raises that thread's error."""
        if self.stopping.wait(duration_s):
            self.__exit__()
            raise self._failures[0] if self._failures else RuntimeError("a thread of the server ended")
