import math
from collections import Counter

import numpy as np
import pytest

from edge.inputs.clock import Clock, SequenceClock

TRUE = 1.7e9 + 0.05 * np.arange(400)


def repaired(stamps, arrivals=None):
    """Two sensors take turns."""
    counters = Counter()
    clock = Clock(counters)
    arrivals = [math.nan] * len(stamps) if arrivals is None else arrivals
    pairs = enumerate(zip(stamps, arrivals, strict=True))
    return np.array([clock.time("ab"[i % 2], *pair) for i, pair in pairs]), counters


@pytest.mark.parametrize("arrivals", ["none", "steady", "stepping too"])
def test_a_step_back_is_one_event_and_time_goes_on(arrivals):
    stamps = TRUE - 60 * (np.arange(400) >= 200)
    times, counters = repaired(stamps, {"none": None, "steady": TRUE, "stepping too": stamps}[arrivals])
    assert counters["clock_steps"] == 1
    assert np.abs(times - TRUE).max() < 0.11
    assert (times[2:] > times[:-2]).all()


@pytest.mark.parametrize("arrivals", [None, TRUE])
@pytest.mark.parametrize("bad", [0.0, 5.0, 4e9, math.nan])
def test_one_bad_stamp_moves_no_other(bad, arrivals):
    stamps = TRUE.copy()
    stamps[100] = bad
    times, counters = repaired(stamps, arrivals)
    assert counters == {"bad_stamps": 1}
    assert np.array_equal(np.delete(times, 100), np.delete(TRUE, 100))
    assert abs(times[100] - TRUE[100]) < 0.06


def test_a_pause_in_which_the_recorder_restarted_is_believed():
    stamps = TRUE + 160 * (np.arange(400) >= 200)
    assert np.array_equal(repaired(stamps, 1 + 0.05 * (np.arange(400) % 200))[0], stamps)


def test_a_backlog_may_leap_as_far_as_it_was_behind():
    kept = np.r_[:150, 300:400]  # A driver's buffer ran over while nobody read.
    arrivals = np.where(kept < 50, TRUE[kept], np.maximum(TRUE[kept], TRUE[300]))
    times, counters = repaired(TRUE[kept], arrivals)
    assert np.array_equal(times, TRUE[kept])
    assert not counters


def test_stamps_that_stand_still_give_way_to_the_arrivals_with_a_warning_for_each_sensor(caplog):
    times, _ = repaired(np.full(400, 1.7e9), TRUE)
    assert np.diff(times[50:]) == pytest.approx(0.05, abs=1e-3)
    assert caplog.text.count("do not keep time") == 2


def test_a_pause_is_believed():
    stamps = TRUE + 3600 * (np.arange(400) >= 200)
    assert np.array_equal(repaired(stamps, stamps)[0], stamps)
    assert np.array_equal(repaired(stamps)[0][202:], stamps[202:])


@pytest.mark.parametrize("own_clock", [TRUE - 1.6e9, TRUE * 0])
def test_a_sensor_on_its_own_clock_or_none_joins_the_others(own_clock):
    times, _ = repaired(np.where(np.arange(400) % 2, own_clock, TRUE), TRUE)
    assert np.abs(times - TRUE).max() < 0.01


def test_a_sequence_keeps_good_stamps_and_evens_out_bursts():
    clock = SequenceClock(Counter())
    assert [clock.time("a", each) for each in TRUE] == TRUE.tolist()
    clock = SequenceClock(Counter())
    times = np.array([clock.time("a", each) for each in TRUE + 0.6 * (np.arange(400) % 15 == 7)])
    assert (np.diff(times) > 0).all()
    assert np.diff(times)[150:] == pytest.approx(0.05, abs=0.03)
