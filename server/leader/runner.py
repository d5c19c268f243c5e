"""The one loop that runs a periodic job. `server.app` lists the jobs, and gives each a thread of its own."""

import logging
import threading
from collections.abc import Callable
from typing import NamedTuple

from fleet.errors import FleetlocError
from server.store.database import UNAVAILABLE, cause

log = logging.getLogger(__name__)


class Job(NamedTuple):
    """A piece of work that is repeated for as long as the server runs."""

    name: str
    work: Callable[[], float | None]  # It may return the pause before its next run, in seconds.
    interval_s: float  # This is the pause after a run that is skipped, fails or returns None.
    when: Callable[[], bool] = lambda: True  # A run is skipped while this is false.
    first_pause_s: float | None = None  # The pause before the first run is `interval_s` unless this is set.


def repeat(job: Job, stopping: threading.Event) -> None:
    """Runs a job until `stopping` is set. A run that fails is logged, and the job is tried again."""
    pause_s, logged = job.first_pause_s, ""
    while not stopping.wait(job.interval_s if pause_s is None else pause_s):
        pause_s = None
        try:
            if job.when():
                pause_s, logged = job.work(), ""
        except (*UNAVAILABLE, InterruptedError) as error:  # Ingest warns of an outage, once for all jobs.
            log.debug("the %s job was cut off (%s); trying again", job.name, cause(error))
        except Exception as error:
            if repr(error) != logged:  # A fault that lasts is logged once.
                logged, is_bug = repr(error), not isinstance(error, FleetlocError | OSError)
                level = logging.ERROR if is_bug else logging.WARNING
                log.log(level, "the %s job failed (%s); trying again", job.name, error, exc_info=is_bug)
