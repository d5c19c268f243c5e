import pytest

from benchmarks.health.faults import trial
from fleet.wire.reports import ReflectorPass, Strain, Unseen
from server.alerts.monitor import Monitor
from server.records import ReflectorMemory, RuleMemory
from server.settings import AlertSettings
from tests.support.scripted_vehicle import health

POSTS = ["A", "B", "C"]


@pytest.fixture
def monitor():
    return Monitor(
        AlertSettings(),
        RuleMemory(reflectors={("m", name): ReflectorMemory(mapped=(1, 2)) for name in POSTS}),
    )


def tell(monitor, vehicle, t, scanned=None, **fields):
    monitor.read(vehicle, health(t, scanned or t).model_copy(update={"map": "m", "match": 0.9, **fields}))


def raised(monitor):
    return [(each.kind, each.subject) for each in (*monitor.closed, *monitor.open.values())]


def test_what_follows_from_a_laser_outage_is_not_raised_beside_it(monitor):
    for t in range(10, 20):
        tell(monitor, "a", t, scanned=8, lost="unsure", strain=Strain(sigma_m=2), unseen=Unseen(30, POSTS))
    tell(monitor, "a", 21, strain=Strain(jump_m=2))
    assert raised(monitor) == [("laser_outage", "a")]
    tell(monitor, "a", 40, lost="no place fits")
    assert list(monitor.open) == [("lost", "a")]


def test_a_vehicle_that_misses_what_others_see_is_blamed_itself(monitor):
    for t in range(10, 15):
        tell(
            monitor, "blind", t, unseen=Unseen(t - 5, POSTS), passes=[ReflectorPass("A", 20, 0, 0, 0, False)]
        )
    assert not raised(monitor)
    tell(monitor, "sound", 15, passes=[ReflectorPass(name, 20, 20, 0, 0, True) for name in POSTS])
    tell(monitor, "blind", 16, unseen=Unseen(11, POSTS))
    assert raised(monitor) == [("reflector_outage", "blind")]


def test_a_displaced_reflector_is_named_with_its_offset(monitor):
    for t, vehicle in enumerate("abc", 1):
        tell(monitor, vehicle, t, passes=[ReflectorPass("B", 20, 20, 0.2, 0, True)])
    assert raised(monitor) == [("reflector_moved", "B")]
    assert "x +0.20 m" in monitor.open["reflector_moved", "B"].reason


def test_of_two_vehicles_in_one_place_the_newcomer_is_blamed(monitor):
    for t in range(1, 12):
        tell(monitor, "z", t, position=(t, 0))
        tell(monitor, "behind", t + 0.2, position=(t - 1, 0))
        if t > 4:
            tell(monitor, "a", t + 0.5, position=(t + 0.5, 0))
    assert raised(monitor) == [("divergence", "a")]


def test_sound_reports_do_not_close_the_alert_of_a_suspect(monitor):
    monitor.suspects = {"a": "its map reports are set aside"}
    for t in range(1, 9):
        tell(monitor, "a", t)
    assert list(monitor.open) == raised(monitor) == [("divergence", "a")]


@pytest.mark.parametrize(
    "kind", ["scanner_frozen", "blocked_sector", "dirty_window", "falling_rate", "wheel_slip"]
)
def test_a_simulated_fault_raises_its_own_alert_and_no_other(kind):
    outcome = trial(kind, seed=0)
    assert outcome.delay_s is not None
    assert not outcome.others


def test_a_frozen_scanner_does_not_wait_for_the_next_routine_report():
    assert max(trial("scanner_frozen", seed).delay_s for seed in (0, 2)) < 0.8
