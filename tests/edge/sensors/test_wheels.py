import math

import numpy as np
import pytest

from edge.localizer import Localizer
from edge.measurements import Wheels
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.settings import validate
from fleet.vehicle import VehicleSettings
from tests.support.truck import as_drawn, drive_truck

SPEEDS = {"unit": "metres", "readings": "rate"}
DIFFERENTIAL = {"kind": "differential", "names": ["l", "r"], "track_m": 0.5, **SPEEDS}
TICKS = DIFFERENTIAL | {
    "unit": "ticks",
    "readings": "total",
    "ticks_per_turn": 1000,
    "radius_m": 0.5 / math.pi,
}
STEERED = {"wheelbase_m": 2.0, **SPEEDS}


def dead_reckon(wheels, readings, **odometry):
    settings = VehicleSettings(wheels=wheels, odometry=odometry)
    localizer = Localizer(None, settings, start=Pose(), rng=np.random.default_rng(0))
    for reading in readings:
        estimate = localizer.process(reading)
        assert estimate.time == reading.time
        assert np.isfinite(estimate.covariance).all()
    return localizer.latest(), localizer.counters


def sampled(values_at, steer=math.nan):
    return [Wheels(k / 20, k / 20, tuple(values_at(k / 20)), steer) for k in range(81)]


def end_of_arc(forward, left, turn):
    place = complex(forward, left) * (np.exp(1j * turn) - 1) / (1j * turn)
    return place.real, place.imag, turn


def ring(count):
    """Omnidirectional wheels on a circle of 0.3 m, and their speeds for a twist of 1, 0.5 and 0.25."""
    angles = [2 * math.pi * k / count for k in range(count)]
    places = [{"x": 0.3 * math.cos(a), "y": 0.3 * math.sin(a), "yaw": a - math.pi / 2} for a in angles]
    wheels = {"kind": "omni", "names": [f"w{k}" for k in range(count)], "places": places, **SPEEDS}
    return wheels, [math.sin(a) - 0.5 * math.cos(a) - 0.075 for a in angles], math.nan, 0.5


@pytest.mark.parametrize("self_calibrate", [True, False])
@pytest.mark.parametrize(
    ("wheels", "speeds", "steer", "left"),
    [
        (DIFFERENTIAL, (0.9375, 1.0625), math.nan, 0),
        (DIFFERENTIAL | {"reversed": ["l"], "mount": {"x": -1.0}}, (-0.9375, 1.0625), math.nan, 0.25),
        ({"kind": "ackermann", "names": ["l"], "wheel_y_m": 0.8, **STEERED}, (0.8,), math.atan(0.5), 0),
        (
            {"kind": "ackermann", "names": ["l", "r"], "track_m": 1.6, **STEERED},
            (0.8, 1.2),
            math.atan(0.5),
            0,
        ),
        ({"kind": "ackermann", "names": ["l", "r"], "track_m": 1.6, **STEERED}, (0.8, 1.2), math.nan, 0),
        ({"kind": "tricycle", "names": ["d"], **STEERED}, (math.hypot(1, 0.5),), math.atan(0.5), 0),
        (
            {"kind": "mecanum", "names": list("abcd"), "track_m": 0.4, "wheelbase_m": 0.4, **SPEEDS},
            (0.4, 1.6, 1.4, 0.6),
            math.nan,
            0.5,
        ),
        ring(3),
        ring(8),
        ring(12),
    ],
)
def test_every_kind_follows_an_arc(wheels, speeds, steer, left, self_calibrate):
    estimate, _ = dead_reckon(wheels, sampled(lambda _: speeds, steer), self_calibrate=self_calibrate)
    assert estimate.pose == pytest.approx(end_of_arc(4, 4 * left, 1), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "count_at"),
    [
        ({"counter_range": 256}, lambda t: (1000 * t) % 256),
        ({"counter_range": 65536, "reversed": ["l", "r"]}, lambda t: (1000 - 1000 * t) % 65536 - 32768),
        ({"readings": "step"}, lambda _: 50),
        ({"unit": "radians", "counter_range": 2 * math.pi}, lambda t: (2 * math.pi * t) % (2 * math.pi)),
        ({"unit": "turns", "readings": "rate", "scale": 1 / 60}, lambda _: 60),
    ],
)
def test_every_unit_gives_the_same_distance(changes, count_at):
    estimate, _ = dead_reckon(TICKS | changes, sampled(lambda t: [count_at(t)] * 2))
    assert estimate.pose == pytest.approx((4, 0, 0), abs=0.01)


def test_a_counter_that_resets_is_no_motion():
    estimate, counters = dead_reckon(TICKS, sampled(lambda t: [1000 * t + 1e6 * (t < 2)] * 2))
    assert estimate.x == pytest.approx(4, abs=0.02)
    assert counters["wheel_restarts"] == 1


def test_a_nan_or_a_late_reading_loses_no_distance():
    readings = sampled(lambda t: [1000 * t] * 2)
    readings[20].readings = (math.nan, 0.0)
    readings[40], readings[42] = readings[42], readings[40]
    estimate, counters = dead_reckon(TICKS, readings)
    assert estimate.x == pytest.approx(4, abs=0.01)
    assert counters["invalid_wheels"] == 1


def test_a_useless_turn_is_left_out():
    estimate, _ = dead_reckon(DIFFERENTIAL | {"use_turn": False}, sampled(lambda _: (0.5, 1.5)))
    assert estimate.pose == pytest.approx((4, 0, 0), abs=0.02)


def test_a_truck_learns_its_geometry_from_fixes():
    drive = drive_truck(1, 60, 60)
    localizer = Localizer(
        None, VehicleSettings(wheels=as_drawn()), start=Pose(), rng=np.random.default_rng(0)
    )
    for each in drive.measurements:
        localizer.process(each)
    learned = localizer._filter.state[
        [localizer._filter.numbers[f"wheels.{n}"] for n in ("radius", "steer_offset")]
    ]
    assert learned[0] == pytest.approx(drive.radii_m.mean() / as_drawn().radius_m - 1, abs=0.001)
    assert learned[1] == pytest.approx(drive.steer_offset_rad, abs=0.001)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"names": ["l"]}, "names has 1 wheels"),
        ({"names": ["l", "l"]}, "twice"),
        ({"reversed": ["x"]}, "reversed holds 'x'"),
        ({"unit": "ticks"}, "ticks_per_turn is missing"),
        ({"track_m": None}, "track_m is missing"),
        ({"kind": "omni", "places": [{"x": 0, "y": 1}, {"x": 0, "y": -1}]}, "cannot tell"),
    ],
)
def test_a_geometry_that_cannot_work_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        validate(VehicleSettings, {"wheels": DIFFERENTIAL | changes}, "vehicle.yaml")
