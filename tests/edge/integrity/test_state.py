"""Tables of reports, and the state that follows from them."""

import pytest

from edge.estimate import Distrusted, Judged, Jumped, Placed, Vouched
from edge.integrity.state import Aged, Begun, Integrity
from fleet.states import State

GOOD, BAD = Judged(0.0, 100.0, "walls"), Judged(0.0, -100.0, "walls")
NOTHING = Judged(0.0, 0.0, "walls")
TRACKING = (Begun(given=True), GOOD, GOOD, GOOD)
LOST = (*TRACKING, BAD, BAD, BAD)
RECKONED_AWAY = (*TRACKING, Aged(2.0, 0.01), Aged(60.0, 1.1))


def after(reports):
    integrity = Integrity()
    for report in reports:
        integrity.report(report)
    return integrity


@pytest.mark.parametrize(
    ("reports", "state"),
    [
        pytest.param((), "starting", id="nothing yet"),
        pytest.param(TRACKING[:3], "starting", id="two scans may both mislead"),
        pytest.param(TRACKING, "localized", id="three confirm a given pose"),
        pytest.param((Begun(given=True), *[GOOD._replace(nats=0.5)] * 13), "starting", id="weak scans"),
        pytest.param((Begun(given=True), *[GOOD._replace(nats=0.5)] * 14), "localized", id="enough of them"),
        pytest.param((Begun(given=False), *[GOOD] * 50), "starting", id="a saved pose needs a search"),
        pytest.param((Begun(given=True), BAD, BAD, BAD), "lost", id="a given pose that is wrong"),
        pytest.param((*TRACKING, BAD, BAD), "localized", id="two odd scans"),
        pytest.param(LOST, "lost", id="three"),
        pytest.param((*TRACKING, *[GOOD] * 1000, BAD, BAD, BAD), "lost", id="a good past earns no credit"),
        pytest.param((*TRACKING, *[BAD, GOOD] * 50), "localized", id="every other scan"),
        pytest.param((*LOST, *[GOOD] * 50), "lost", id="a look-alike agrees too"),
        pytest.param((*LOST, Placed("found"), GOOD), "lost", id="a found place is not confirmed"),
        pytest.param((*LOST, Placed("found"), GOOD, GOOD, GOOD), "localized", id="and then it is"),
        pytest.param((*TRACKING, Placed("set")), "starting", id="a pose that is set"),
        pytest.param((*TRACKING, Distrusted(State.AMBIGUOUS, "twins"), GOOD), "ambiguous", id="twins"),
        pytest.param((*TRACKING, Aged(1.4, 0.0)), "localized", id="a short silence"),
        pytest.param((*TRACKING, Aged(1.6, 0.0)), "odometry_only", id="a longer one"),
        pytest.param(
            (*TRACKING, NOTHING._replace(time=1.5), Aged(1.6, 0.0)), "odometry_only", id="a scan of clutter"
        ),
        pytest.param((*TRACKING, Aged(9.0, 0.9), GOOD._replace(time=9.0)), "localized", id="scans return"),
        pytest.param(RECKONED_AWAY, "lost", id="dead reckoning over 1 m unsure"),
        pytest.param((*RECKONED_AWAY, Vouched(61.0, 2.0, 0.02)), "localized", id="fixes end that"),
        pytest.param((*LOST, Vouched(61.0, 2.0, 0.02)), "lost", id="but not a contradiction"),
        pytest.param(
            (Begun(given=True), Vouched(0.0, 2.0, 3.0), Aged(3.0, 20.0**2)),
            "odometry_only",
            id="coarse fixes",
        ),
    ],
)
def test_the_state_follows_from_the_reports(reports, state):
    integrity = after(reports)
    assert integrity.state == state
    assert bool(integrity.reason) == (state != "localized")


@pytest.mark.parametrize(
    ("time", "sigma_m", "yields"),
    [(1.0, 0.02, False), (2.0, 0.02, True), (2.0, 1.0, False), (61.0, 1.0, True)],
)
def test_fixes_move_a_matched_pose_only_when_they_could_know_better(time, sigma_m, yields):
    assert after(TRACKING).yields_to(time, sigma_m) == yields


def test_only_a_jump_raises_the_epoch():
    assert (after(LOST).epoch, after((*LOST, Jumped())).epoch) == (0, 1)
