"""Live odometry in millimetres or degrees is refused, and sound odometry never is."""

import math

import pytest

from edge.interfaces.live.intake import Intake
from edge.interfaces.live.readings import Odometry, Twist
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings

TIMES = [100 + step / 20 for step in range(400)]


def refusals(readings, **settings):
    intake, refused = Intake(VehicleSettings(**settings)), {}
    for each in readings:
        try:
            intake.convert(each)
        except InputError as error:
            refused[round(each.t - TIMES[0], 2)] = str(error)
    return refused


@pytest.mark.parametrize(
    ("reading", "named"),
    [
        (lambda t: Odometry(t=t, x=300 * t, y=0, yaw=0), "odometry.scale: 0.001"),
        (lambda t: Twist(t=t, vx=-300), "odometry.scale: 0.001"),
        (lambda t: Odometry(t=t, x=0, y=0, yaw=math.remainder(20 * t, 360)), "not degrees"),
        (lambda t: Twist(t=t, vx=0.3, wz=-20), "not degrees"),
    ],
)
def test_a_wrong_unit_is_refused_within_half_a_second(reading, named):
    refused = refusals(map(reading, TIMES))
    assert min(refused) < 0.5
    assert len(refused) > len(TIMES) - 10
    assert all(named in each for each in refused.values())


def test_a_reset_a_fast_spin_and_a_stated_scale_pass():
    assert not refusals(
        Odometry(t=t, x=3 * (t % 110), y=0, yaw=math.remainder(4 * t, math.tau)) for t in TIMES
    )
    assert not refusals((Twist(t=t, vx=300) for t in TIMES), odometry={"scale": 0.001})


@pytest.mark.parametrize(("then_m_s", "until_s"), [(0.5, 12), (0.0, 20)])
def test_driving_shows_that_the_driver_is_mended_but_standing_does_not(then_m_s, until_s):
    refused = refusals(Twist(t=t, vx=500 if t < 102 else then_m_s) for t in TIMES)
    assert max(refused) == pytest.approx(until_s, abs=0.3)
