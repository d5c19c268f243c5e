"""Each check of `fleetloc accept` passes on a good drive, and goes bad when one thing is spoiled."""

import math

import numpy as np
import pytest

from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.states import State
from fleetloc.commissioning.acceptance import wording
from fleetloc.commissioning.acceptance.checks import Check, Result
from fleetloc.commissioning.acceptance.limits import Limits
from fleetloc.commissioning.acceptance.stop_survey import SurveyedStop, read_stops
from fleetloc.sim import Route
from tests.support.made_up_drive import MARKS, START_TIME, between, report_of, shuttle, truth_of

TRUTH = truth_of(shuttle())


def named(report, result):
    return {name for name, each in report.checks.items() if each.result == result}


def said(report):
    return " ".join([*wording.advice(report), *wording.not_measured(report)])


def test_a_good_drive_passes_every_check():
    report = report_of(reference=TRUTH, survey=MARKS)
    assert (len(named(report, "pass")), len(report.checks), wording.headline(report)) == (14, 14, "Passed")
    # Of the 60 m, each reversal cuts off up to two steps of 25 cm.
    assert report.drive.lengths_m == (pytest.approx(58.5, abs=1.5), pytest.approx(10, abs=1))
    assert [(each.name, each.visits) for each in report.stops] == [("far", 3), ("near", 4)]
    assert report.weak_spots == []


@pytest.mark.parametrize(
    ("failed", "spot", "spoil"),
    [
        ({"start_up"}, None, lambda at_s, each: each._replace(state=State.STARTING) if at_s < 11 else each),
        ({"availability"}, "lost", between(9, 10, state=State.LOST, x=500.0)),
        ({"availability"}, "ambiguous", between(9, 10, state=State.AMBIGUOUS)),
        ({"availability"}, "no_data", lambda _, each: None if 9 < each.x < 11 else each),
        ({"jumps"}, "jump", between(9, 10, epoch=1)),
        ({"bound"}, "bound", between(9, 10, bound=0.3)),
        ({"bound"}, "odometry_only", between(9, 10, bound=0.3, state=State.ODOMETRY_ONLY)),
        ({"match"}, None, between(0, 20, match=0.3)),
        ({"error"}, "error", between(9, 10, y=0.06)),
        ({"heading_error"}, None, between(9, 10, yaw=0.03)),
        ({"over_bound"}, "over_bound", between(9, 9.2, y=0.5)),
        (set(), "match", between(9, 13, match=0.1)),
        (set(), "weakest", between(9, 10, bound=0.12)),
    ],
)
def test_one_fault_fails_its_check_and_is_placed(failed, spot, spoil):
    report = report_of(spoil=spoil, reference=TRUTH)
    assert (named(report, "fail"), report.verdict) == (failed, "fail" if failed else "pass")
    assert {each.kind for each in report.weak_spots} == {spot} - {None}
    assert all(8.8 < each.x < 13 for each in report.weak_spots)


def test_a_long_wait_in_a_good_place_hides_no_bad_stretch():
    route = Route(Pose(5)).wait(200).straight(10)
    assert named(report_of(route, between(9, 10, state=State.LOST)), "fail") == {"availability"}
    report = report_of(route, between(12, 13, bound=0.3, y=0.1), reference=truth_of(route))
    assert named(report, "fail") == {"bound", "error"}


def test_the_run_in_excuses_a_wide_bound_and_nothing_else():
    route = Route(Pose(3)).wait(2).straight(14)
    assert report_of(route, between(3, 7, bound=0.4)).verdict == "pass"
    assert named(report_of(route, between(3, 9, bound=0.4)), "fail") == {"bound"}
    report = report_of(route, between(3, 7, bound=0.4, y=0.2), reference=truth_of(route))
    assert named(report, "fail") == {"error"}
    assert named(report_of(Route(Pose(3)).wait(2).straight(7)), "unproven") == {"bound"}


def test_a_vehicle_that_stands_or_shuffles_proves_nothing():
    shuffling = Route(Pose(5))
    for _ in range(10):
        shuffling.straight(1).straight(-1)
    for route in (Route(Pose(5)).wait(120), shuffling):
        report = report_of(route, reference=truth_of(route))
        assert (report.verdict, named(report, "pass")) == ("unproven", {"start_up", "coverage"})


def test_a_vehicle_that_never_localizes_fails_and_says_why():
    report = report_of(spoil=between(0, 20, state=State.LOST, reason="nothing fits"), reference=TRUTH)
    assert (named(report, "fail"), named(report, "pass")) == ({"start_up", "availability"}, set())
    assert "never had a drivable pose: nothing fits" in said(report)


def test_without_a_reference_a_pass_says_that_accuracy_was_not_measured():
    report = report_of(spoil=between(0, 20, y=0.4))
    assert wording.headline(report) == "Passed, but accuracy was not measured"
    assert named(report, "not_measured") == {"error"}
    assert "no proof of accuracy" in said(report)
    assert wording.headline(report_of(survey=MARKS)).endswith("only at the surveyed stops")


@pytest.mark.parametrize(
    ("reference", "advice"),
    [
        (TRUTH[: len(TRUTH) // 2], "leaves out too much"),
        (TRUTH[::100], "leaves out too much"),
        (TRUTH[np.isclose(TRUTH[:, 1], 5) | np.isclose(TRUTH[:, 1], 15)], "leaves out too much"),
        (TRUTH + np.array([3600, 0, 0, 0]), "No stamp of the reference"),
    ],
)
def test_a_reference_that_covers_little_proves_nothing(reference, advice):
    report = report_of(reference=reference)
    assert named(report, "unproven") == {"coverage", "error", "heading_error", "over_bound"}
    assert report.verdict == "unproven"
    assert advice in said(report)


def test_the_localizers_own_track_is_no_reference():
    drive = report_of().drive
    report = report_of(reference=np.column_stack([drive.stamp, drive.pose]).round(6))
    assert (report.verdict, wording.facts(report)["accuracy"]) == ("unproven", None)
    assert "own track" in said(report)


def test_a_reference_may_have_its_own_rate_and_order_and_turn_through_half_a_circle():
    route = Route(Pose(15, 0, 3.0)).wait(2).turn(0.14).straight(12).turn(7)
    reference = truth_of(route, step_s=0.73)[::-1]
    reference[:, 3] = np.angle(np.exp(1j * reference[:, 3]))
    report = report_of(route, reference=reference)
    assert report.verdict == "pass"
    assert report.comparison.accuracy.max_m < 0.005


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ((0.1, 0, 0, 0), "run 100 ms ahead of"),
        ((0, 0.1, 0.1, 0), "a shift and a turn"),
        (None, "constant 100 mm"),
    ],
)
def test_a_failed_error_is_traced_to_clock_frame_or_mount(change, cause):
    route = Route(Pose(5)).wait(2).straight(10).turn(math.pi).straight(10)
    truth = truth_of(route)
    ahead = 0.1 * np.column_stack(
        [0 * truth[:, 0], np.cos(truth[:, 3]), np.sin(truth[:, 3]), 0 * truth[:, 0]]
    )
    report = report_of(route, reference=truth + (ahead if change is None else change))
    assert "error" in named(report, "fail")
    assert cause in next(wording.advice(report))


def test_a_reference_takes_the_real_scatter_of_the_stops_out_of_the_spread():
    route = shuttle(overshoots_m=(0, 0.06, -0.06))
    alone, compared = report_of(route), report_of(route, reference=truth_of(route))
    assert (named(alone, "fail"), compared.verdict) == ({"spread"}, "pass")
    assert (alone.stops[1].spread_of, alone.stops[1].spread_m) == ("estimate", pytest.approx(0.06, abs=0.003))
    assert (compared.stops[1].spread_of, compared.stops[1].spread_m < 0.002) == ("error", True)


def test_a_reference_shows_the_scatter_that_a_vehicle_steered_out():
    route = shuttle(overshoots_m=(0, 0.03, -0.03))
    steered = between(14.95, 16, x=15.0)
    assert report_of(route, steered).verdict == "pass"
    assert named(report_of(route, steered, reference=truth_of(route)), "fail") == {"spread"}


def test_a_pause_before_moving_up_is_no_visit_and_two_visits_are_not_judged():
    route = Route(Pose(5))
    for _ in range(2):
        route.straight(9.8).wait(5).straight(0.2).wait(2).turn(1).wait(2).turn(-1).wait(2).straight(-10)
    report = report_of(route)
    assert [(round(each.x, 2), each.visits, each.judged) for each in report.stops] == [(15, 2, False)] * 2
    assert "spread" in named(report, "not_measured")


@pytest.mark.parametrize(
    ("mark", "verdict", "bad"),
    [
        (SurveyedStop("far", 15.0, 0.07), "fail", {"stop_error"}),
        (SurveyedStop("far", 15.0, 0.0, 0.05), "fail", {"stop_heading_error"}),
        (SurveyedStop("far", 15.0, 0.7), "unproven", {"stops_visited", "stop_error", "stop_heading_error"}),
    ],
)
def test_a_surveyed_stop_that_is_missed_does_not_pass(mark, verdict, bad):
    report = report_of(survey=[mark, MARKS[1]])
    assert (report.verdict, named(report, verdict)) == (verdict, bad)


def test_a_clock_that_the_reader_repaired_leaves_no_gap():
    report = report_of(spoil=lambda at_s, each: each._replace(time=at_s), reference=TRUTH)
    assert (report.verdict, report.drive.stamp[0]) == ("pass", START_TIME)


def test_a_narrow_miss_is_not_rounded_to_its_limit():
    assert Check("availability", 0.98999, 0.99, Result.FAIL).texts() == ("98.999%", "at least 99%")


@pytest.mark.parametrize(
    "limit",
    [{"min_availability": 99}, {"max_error_m": 20}, {"max_heading_error_rad": 1}, {"max_bound_m": math.nan}],
)
def test_a_limit_in_the_wrong_unit_is_refused(limit):
    with pytest.raises(InputError, match="such as"):
        Limits(**limit)


def test_stops_are_read_as_a_spreadsheet_saves_them(tmp_path):
    (path := tmp_path / "stops.csv").write_text(
        "Hall 3\nID;X (mm);Y (mm);Heading (deg)\nA;1500,5;-20;90\nB;0;0;\n"
    )
    assert read_stops(path) == [("A", pytest.approx(1.5005), -0.02, math.pi / 2), ("B", 0, 0, None)]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("", "no stops"),
        ("A,1,,0", "y is ''"),
        ("A,1,2,90", "deg"),
        (",1,2,0", "id is"),
        ("A,1,2,0\nA,3,4,0", "twice"),
    ],
)
def test_a_bad_file_of_stops_is_refused(tmp_path, rows, complaint):
    (path := tmp_path / "stops.csv").write_text(f"id,x,y,yaw\n{rows}\n")
    with pytest.raises(InputError, match=complaint):
        read_stops(path)
