"""Tells the user why the first run stands still: numba is compiling the kernels."""

import math
import sys
import time
from functools import cache

NOTICE = "fleetloc: compiling for this computer. It happens once, and can take a minute or two."
# If stderr is not a terminal, the notice waits this long, so that input which is refused early gets only its
# one line of error.
LOG_PATIENCE_S = 10.0


@cache
def announce_compiling(log_patience_s: float = LOG_PATIENCE_S) -> None:
    """Prints a notice on stderr, once, if numba finds a kernel missing from its cache."""
    from numba.core import event

    patience_s = 0.0 if sys.stderr.isatty() else log_patience_s

    class Notice(event.Listener):  # type: ignore[misc]
        """This listener prints the notice once numba has been compiling for `patience_s`."""

        due: float | None = None

        def on_start(self, event: object) -> None:
            if self.due is None:
                self.due = time.monotonic() + patience_s
            if time.monotonic() >= self.due:
                self.due = math.inf
                print(NOTICE, file=sys.stderr, flush=True)

        on_end = on_start

    event.register("numba:compile", Notice())
