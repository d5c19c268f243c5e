import logging
from types import SimpleNamespace

import psycopg

from fleet.errors import InputError
from server.leader.runner import Job, repeat


def pauses_of(job, runs):
    """The pause before each of so many runs, and the one after the last."""
    pauses_s = []

    def wait(pause_s):
        pauses_s.append(pause_s)
        return len(pauses_s) > runs

    repeat(job, SimpleNamespace(wait=wait))
    return pauses_s


def in_turn(*outcomes):
    remaining = list(outcomes)

    def work():
        if isinstance(outcome := remaining.pop(0), Exception):
            raise outcome
        return outcome

    return work


def test_a_job_keeps_its_interval_however_late_the_lead_comes():
    runs = []
    job = Job("merge", lambda: runs.append(1), 600, when=in_turn(False, False, True))
    assert (pauses_of(job, 3), runs) == ([600] * 4, [1])


def test_a_job_chooses_its_own_pause_unless_it_fails():
    job = Job("retention", in_turn(3600, InterruptedError(), 0.0, None), 10, first_pause_s=1)
    assert pauses_of(job, 4) == [1, 3600, 10, 0, 10]


def test_a_lasting_fault_is_logged_once_and_an_outage_of_the_database_is_left_to_ingest(caplog):
    full = InputError("the disk is full")
    pauses_of(Job("logins", in_turn(full, full, psycopg.OperationalError(), None, full, KeyError(7)), 1), 6)
    logged = [(each.levelno, bool(each.exc_info)) for each in caplog.records if each.levelno > logging.INFO]
    assert logged == [(logging.WARNING, False), (logging.WARNING, False), (logging.ERROR, True)]
