import pytest

from benchmarks.health.faults import trial
from fleet.wire.reports import ReflectorPass, Strain, Unseen
from server.health.judge import Judge
from server.health.records import Records, ReflectorRecord
from server.settings import AlertSettings
from tests.support.scripted_vehicle import health

POSTS = ["A", "B", "C"]


@pytest.fixture
def judge():
    return Judge(
        AlertSettings(), Records(reflectors={("m", name): ReflectorRecord(mapped=(1, 2)) for name in POSTS})
    )


def tell(judge, vehicle, t, scanned=None, **fields):
    judge.read(vehicle, health(t, scanned or t).model_copy(update={"map": "m", "match": 0.9, **fields}))


def raised(judge):
    return [(each.kind, each.subject) for each in (*judge.closed, *judge.open.values())]


def test_what_follows_from_a_laser_outage_is_not_raised_beside_it(judge):
    for t in range(10, 20):
        tell(judge, "a", t, scanned=8, lost="unsure", strain=Strain(sigma_m=2), unseen=Unseen(30, POSTS))
    tell(judge, "a", 21, strain=Strain(jump_m=2))
    assert raised(judge) == [("laser_outage", "a")]
    tell(judge, "a", 40, lost="no place fits")
    assert list(judge.open) == [("lost", "a")]


def test_a_vehicle_that_misses_what_others_see_is_blamed_itself(judge):
    for t in range(10, 15):
        tell(judge, "blind", t, unseen=Unseen(t - 5, POSTS), passes=[ReflectorPass("A", 20, 0, 0, 0, False)])
    assert not raised(judge)
    tell(judge, "sound", 15, passes=[ReflectorPass(name, 20, 20, 0, 0, True) for name in POSTS])
    tell(judge, "blind", 16, unseen=Unseen(11, POSTS))
    assert raised(judge) == [("reflector_outage", "blind")]


def test_a_displaced_reflector_is_named_with_its_offset(judge):
    for t, vehicle in enumerate("abc", 1):
        tell(judge, vehicle, t, passes=[ReflectorPass("B", 20, 20, 0.2, 0, True)])
    assert raised(judge) == [("reflector_moved", "B")]
    assert "x +0.20 m" in judge.open["reflector_moved", "B"].reason


def test_of_two_vehicles_in_one_place_the_newcomer_is_blamed(judge):
    for t in range(1, 12):
        tell(judge, "z", t, position=(t, 0))
        tell(judge, "behind", t + 0.2, position=(t - 1, 0))
        if t > 4:
            tell(judge, "a", t + 0.5, position=(t + 0.5, 0))
    assert raised(judge) == [("divergence", "a")]


def test_sound_reports_do_not_close_the_alert_of_a_suspect(judge):
    judge.suspects = {"a": "its map reports are set aside"}
    for t in range(1, 9):
        tell(judge, "a", t)
    assert list(judge.open) == raised(judge) == [("divergence", "a")]


@pytest.mark.parametrize(
    "kind", ["scanner_frozen", "blocked_sector", "dirty_window", "falling_rate", "wheel_slip"]
)
def test_a_simulated_fault_raises_its_own_alert_and_no_other(kind):
    outcome = trial(kind, seed=0)
    assert outcome.delay_s is not None
    assert not outcome.others


def test_a_frozen_scanner_does_not_wait_for_the_next_routine_report():
    assert max(trial("scanner_frozen", seed).delay_s for seed in (0, 2)) < 0.8
