"""Runs a large fleet's merge in a process of its own. In a thread it would share one core with ingest."""

import multiprocessing
import os
import signal
from multiprocessing.connection import Connection

from sqlalchemy import URL, create_engine

from fleet.maps.manifest import Manifest
from server.maps.job import MergeJob, MergeTask
from server.maps.merge.merge import Outcome
from server.metrics import Metrics
from server.settings import MergeSettings

LARGE_FLEET = 100  # With fewer vehicles on the map, starting a process takes longer than the merge.
NICENESS = 19  # This is the lowest priority, since people wait for poses and not for a map version.
POLL_S = 0.2


class SeparateMergeJob(MergeJob):
    """A merge job that computes in a child process once a map has `LARGE_FLEET` vehicles."""

    def _merge(self, task: MergeTask) -> tuple[Outcome, Manifest]:
        if len(task.clock.leads_s) < LARGE_FLEET:
            return super()._merge(task)
        context = multiprocessing.get_context("spawn")
        answers, sender = context.Pipe(duplex=False)
        child = context.Process(
            target=_merge_alone, args=(self._engine.url, self._settings, task, sender), daemon=True
        )
        with answers:
            with sender:
                child.start()
            try:
                assert child.pid
                # The priority is lowered at once, since the child's imports are heavy.
                os.setpriority(os.PRIO_PROCESS, child.pid, NICENESS)
                while not answers.poll(POLL_S):
                    if not self._leading():
                        raise InterruptedError("this server is no longer the keeper")
                # If the child failed, it has logged why, and this raises EOFError.
                result: tuple[Outcome, Manifest] = answers.recv()
                return result
            finally:
                child.kill()
                child.join()


def _merge_alone(url: URL, settings: MergeSettings, task: MergeTask, sender: Connection) -> None:
    """Computes one merge in the child. It only reads the database, so it can be killed at any time."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    engine = create_engine(url, hide_parameters=True)
    sender.send(MergeJob(engine, settings, Metrics(), lambda: True)._merge(task))
