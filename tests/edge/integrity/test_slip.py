import numpy as np
import pytest

from edge.integrity.slip import SlipAllowance

TIMES = np.arange(0.0, 6.0, 0.02)


def allowance_after(speeds):
    slip = SlipAllowance()
    for time, odometer_m in zip(TIMES, np.cumsum(speeds) * 0.02, strict=True):
        slip.roll(time, odometer_m)
    return slip


@pytest.mark.parametrize(
    ("speeds", "least_m", "most_m"),
    [
        pytest.param(0 * TIMES, 0.0, 0.0, id="parked"),
        pytest.param(1 + 0 * TIMES, 0.55, 0.6, id="a tenth of steady travel"),
        pytest.param(np.minimum(TIMES, 1.5), 0.7, 0.8, id="speeding up as a vehicle can"),
        pytest.param(1 + 1.5 * ((TIMES > 2) & (TIMES < 4)), 3.0, 5.0, id="spinning for 3 m"),
        pytest.param(1.5 * ((TIMES < 2) | (TIMES > 3)), 1.5, 3.0, id="locked for 1.5 m"),
    ],
)
def test_the_allowance_covers_what_the_wheels_may_have_slipped(speeds, least_m, most_m):
    assert least_m <= allowance_after(speeds).along_m <= most_m


def test_plain_walls_end_the_allowance_across_the_aisle_only():
    slip = allowance_after(1 + 0 * TIMES)
    slip.pin_across((0.0, 1.0))
    assert (slip.across_m, slip.direction) == (0.0, (0.0, 1.0))
    assert slip.along_m > 0.5


@pytest.mark.parametrize(
    ("misses_m", "slips"),
    [([0.005] * 10, False), ([0.11, 0.005] * 5, True), ([0.005] * 2, True)],
    ids=["the wheels were right", "they were off by the slip", "too soon to tell"],
)
def test_scans_end_a_slip_only_if_they_would_have_shown_it(misses_m, slips):
    slip = allowance_after(1 + 1.5 * (TIMES > 5))
    slip.check_grip(6.0, 9.0)
    for number, miss_m in enumerate(misses_m, start=1):
        slip.check_grip(6.0 + 0.06 * number, miss_m)
    assert (slip.speed_m_s > 1) == slips
