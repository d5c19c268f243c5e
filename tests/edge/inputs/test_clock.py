import math
from collections import Counter

import numpy as np
import pytest

from edge.inputs.clock import Clock, SequenceClock
from edge.measurements import Mistimed, OdometryTwist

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


def drive(kept=lambda time: True, sensors=("odometry", "scan")):
    """(sensor, stamp, arrival) in order of arrival. Stamps jitter by 2 ms, and scans are 90 ms late."""
    rng, rows = np.random.default_rng(0), []
    for name, period_s, latency_s in (("odometry", 0.02, 0.004), ("scan", 0.08, 0.09)):
        for time in np.arange(100, 120, period_s) if name in sensors else ():
            if kept(time):
                rows.append([name, time + rng.normal(0, 0.002), time + latency_s + rng.uniform(0, 0.005)])
    return sorted(rows, key=lambda row: row[2])


def judged(rows, arrivals, kind=Clock):
    """The times, the numbers of the rows that are set aside, and the counters."""
    counters, times, aside = Counter(), [], []
    clock = kind(counters)
    for number, (sensor, stamp, arrival) in enumerate(rows):
        witness = {"none": math.nan, "true": arrival, "flat out": number * 1e-3}[arrivals]
        times.append(clock.time(sensor, stamp, witness))
        if isinstance(clock.checked(OdometryTwist(times[-1], stamp, 0.0)), Mistimed):
            aside.append(number)
    return np.array(times), aside, counters


def row_of(rows, sensor, stamp):
    return next(number for number, row in enumerate(rows) if row[0] == sensor and row[1] >= stamp)


ARRIVALS = pytest.mark.parametrize("arrivals", ["none", "true", "flat out"])


@ARRIVALS
@pytest.mark.parametrize("kind", [Clock, SequenceClock])
@pytest.mark.parametrize("error_s", [-5, -1, -0.1, 0.15, 1, 5, 60])
@pytest.mark.parametrize(
    ("sensor", "sensors"),
    [("scan", ["scan"]), ("scan", ["scan", "odometry"]), ("odometry", ["scan", "odometry"])],
)
def test_one_stamp_out_of_rhythm_is_as_if_it_never_came(caplog, sensor, sensors, error_s, kind, arrivals):
    rows = drive(sensors=sensors)
    bad = row_of(rows, sensor, 110)
    rows[bad][1] += error_s
    times, aside, counters = judged(rows, arrivals, kind)
    assert (aside, counters) == ([bad], {"bad_stamps": 1})
    assert [sensor in each.message for each in caplog.records] == [True]
    assert abs(times[bad] - 110) < 0.25
    if kind is Clock:
        assert np.delete(times, bad).tolist() == [row[1] for row in rows[:bad] + rows[bad + 1 :]]
    else:  # A log's times rise together, so a scan gets the time of the odometry before it.
        assert np.delete(times - judged(drive(sensors=sensors), arrivals, kind)[0], bad) == pytest.approx(
            0, abs=0.025
        )


@ARRIVALS
@pytest.mark.parametrize("silent_s", [0.3, 1, 5])
def test_a_silence_of_all_sensors_costs_one_message_at_most(arrivals, silent_s):
    rows = drive(lambda time: not 110 < time < 110 + silent_s)
    times, aside, _ = judged(rows, arrivals)
    assert len(aside) <= (arrivals != "true")
    if arrivals != "flat out" or silent_s < 2:  # Else the arrivals say that the clock has stepped.
        assert np.delete(times, aside).tolist() == np.delete([row[1] for row in rows], aside).tolist()


@ARRIVALS
def test_lost_and_late_scans_are_no_bad_stamps(arrivals):
    rows = [row for row in drive() if row[0] != "scan" or not (105 < row[1] < 105.1 or 107 < row[1] < 110)]
    for row in rows:
        if row[0] == "scan" and 114 < row[1] < 115:
            row[2] = 115.09
    rows.sort(key=lambda row: row[2])
    times, _, counters = judged(rows, arrivals)
    assert not counters
    assert times.tolist() == [row[1] for row in rows]


@ARRIVALS
@pytest.mark.parametrize("error_s", [-1, 1])
def test_a_few_bad_stamps_in_a_row_do_not_outvote_the_other_sensors(arrivals, error_s):
    rows = drive()
    bad = [row_of(rows, "scan", 110 + 0.08 * count - 0.02) for count in range(5)]
    for number in bad:
        rows[number][1] += error_s
    times, aside, _ = judged(rows, arrivals)
    assert aside == bad
    assert np.delete(times, bad).tolist() == np.delete([row[1] for row in rows], bad).tolist()


@ARRIVALS
@pytest.mark.parametrize("sensors", [["scan"], ["scan", "odometry"]])
def test_a_clock_that_steps_back_by_a_second_is_one_event(sensors, arrivals):
    rows = drive(sensors=sensors)
    true = np.array([row[1] for row in rows])
    for row in rows:
        row[1] -= row[1] > 110.01
    times, aside, counters = judged(rows, arrivals)
    assert counters["clock_steps"] == 1
    assert len(aside) < 10
    assert np.abs(np.delete(times - true, aside)).max() < 0.02


def test_a_sensor_that_slows_down_for_good_is_believed():
    stamps = np.r_[100 + 0.05 * np.arange(100), 106 + np.arange(20)]
    times, aside, _ = judged([("scan", stamp, 0) for stamp in stamps], "none")
    assert aside == [100]
    assert times[101:].tolist() == stamps[101:].tolist()
