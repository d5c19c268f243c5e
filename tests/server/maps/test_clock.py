import pytest

from server.maps.clock import FleetClock

NOW, YEAR_S = 1.8e9, 3e7


@pytest.mark.parametrize("others", [1, 2, 4])
@pytest.mark.parametrize("error_s", [YEAR_S, -YEAR_S])
def test_one_wrong_clock_ages_nothing(others, error_s):
    clock = FleetClock(NOW, dict(enumerate([error_s] + [0.0] * others)))
    assert clock.now == NOW
    assert clock.common_time(0, NOW - 5 + error_s, received_at=NOW - 5) == pytest.approx(NOW - 5)


def test_time_follows_replays_that_run_ahead():
    clock = FleetClock(NOW, {1: 900.0, 2: 1000.0, 3: 1100.0})
    assert clock.now == NOW + 1000
    assert clock.common_time(1, NOW + 10, received_at=NOW - 20) == NOW + 10
    assert clock.common_time(3, NOW + 1100, received_at=NOW) == NOW + 1100


def test_a_backlog_keeps_its_stamps():
    assert FleetClock(NOW, {1: -0.2}).common_time(1, NOW - 3600, received_at=NOW) == NOW - 3600
