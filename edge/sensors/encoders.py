"""Converts encoder readings into the distance that each wheel has rolled."""

import math

import numpy as np

from edge.filter.motion import MAX_COAST_S
from edge.filter.odometry import MAX_SPEED_M_S
from edge.measurements import Wheels
from fleet.arrays import Floats
from fleet.vehicle.wheels import WheelSettings

BURST_M = 0.5  # Readings that arrive in a burst may hold this much more travel than their stamps allow.


class Encoders:
    """Applies the vehicle file's unit, signs and counter range to the readings of all wheels."""

    def __init__(self, wheels: WheelSettings) -> None:
        self._wheels = wheels
        turn_m = 2 * math.pi * (wheels.radius_m or 0.0)
        unit_m = {
            "ticks": turn_m / (wheels.ticks_per_turn or 1.0),
            "turns": turn_m,
            "radians": turn_m / (2 * math.pi),
            "metres": 1.0,
        }[wheels.unit] * wheels.scale
        signs = np.array([-1.0 if name in wheels.reversed else 1.0 for name in wheels.names])
        self._metres = unit_m * signs * (wheels.radius_scales or 1.0)
        self._wrap_m = unit_m * (wheels.counter_range or math.inf)

    def is_valid(self, reading: Wheels) -> bool:
        return len(reading.readings) == len(self._metres) and math.isfinite(sum(reading.readings))

    def travels(self, last: Wheels, now: Wheels) -> Floats | None:
        """Returns the metres that each wheel rolled between two readings.

        The result is None where that cannot be known, as across a long gap or the reset of a counter.
        """
        wheels, dt = self._wheels, abs(now.time - last.time)
        amounts = np.array(now.readings, np.float64)
        if wheels.readings == "total":
            if dt > MAX_COAST_S and 2 * MAX_SPEED_M_S * dt > self._wrap_m:
                return None
            amounts -= last.readings
            if wheels.counter_range:
                amounts -= wheels.counter_range * np.round(amounts / wheels.counter_range)
        elif dt > MAX_COAST_S:
            return None
        elif wheels.readings == "rate":
            amounts = 0.5 * dt * (amounts + last.readings)
        travels: Floats = amounts * self._metres
        return travels if np.abs(travels).max() < BURST_M + MAX_SPEED_M_S * dt else None


def mean_steer(last: Wheels, now: Wheels) -> float:
    """Returns the mean steering reading of two samples. If one lacks it, the other's is used."""
    if not math.isfinite(last.steer + now.steer):
        return next((each for each in (now.steer, last.steer) if math.isfinite(each)), math.nan)
    # A wheel that steers all the way round reads from -pi to pi, and no mean lies across that seam.
    return now.steer if abs(now.steer - last.steer) > math.pi else 0.5 * (last.steer + now.steer)
