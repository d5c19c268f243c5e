"""An Ackermann truck in a yard: encoders on the rear wheels, a steering sensor, an IMU and pose fixes."""

import math
from dataclasses import dataclass

import numpy as np

from edge.measurements import Imu, Measurement, PoseFix, Wheels
from fleet.arrays import Floats
from fleet.geometry import Pose, wrap
from fleet.vehicle.wheels import WheelSettings
from fleetloc.sim import sensors

RADIUS_M, TRACK_M, WHEELBASE_M, TICKS_PER_TURN, COUNTER_RANGE = 0.25, 1.1, 1.8, 4096, 65536
SPEED_M_S, STAND_S, SPEED_UP_S = 1.5, 2.0, 3.0
LEG_M, BEND_M = 20.0, 8.0  # A right-angle bend, to either side, ends each leg.
STEER_OFFSET_RAD, STEER_SIGMA_RAD = 0.02, 0.002
HEADING_BIAS_RAD, HEADING_SIGMA_RAD, HEADING_RATE_HZ = 0.02, 0.01, 10
FIX_SIGMA_M, FIX_SIGMA_RAD, FIX_RATE_HZ = 0.01, 0.003, 10
_WHEELS, _IMU = sensors.Wheels(), sensors.InertialUnit()


@dataclass(frozen=True)
class TruckDrive:
    measurements: list[Measurement]
    truth: Floats  # time, x, y and yaw
    radii_m: Floats
    wheelbase_m: float
    steer_offset_rad: float


def as_drawn() -> WheelSettings:
    return WheelSettings(
        kind="ackermann",
        names=["left", "right"],
        unit="ticks",
        readings="total",
        ticks_per_turn=TICKS_PER_TURN,
        counter_range=COUNTER_RANGE,
        radius_m=RADIUS_M,
        track_m=TRACK_M,
        wheelbase_m=WHEELBASE_M,
    )


def drive_truck(seed: int, duration_s: float, fixes_until_s: float, *, heading: bool = False) -> TruckDrive:
    """From the origin. The true geometry is drawn within the simulator's tolerances."""
    rng = np.random.default_rng(seed)
    times = np.arange(round(duration_s * _IMU.rate_hz) + 1) / _IMU.rate_hz
    distance, rates, truth = _route(times, rng)
    radii_m = RADIUS_M * (1 + _WHEELS.radius_tolerance * rng.uniform(-1, 1, 2))
    track_m, wheelbase_m = np.array([TRACK_M, WHEELBASE_M]) * (
        1 + _WHEELS.track_tolerance * rng.uniform(-1, 1, 2)
    )
    offset_rad = STEER_OFFSET_RAD * rng.uniform(-1, 1)

    every = round(_IMU.rate_hz / _WHEELS.rate_hz)
    rolled = np.diff((distance[:, None] + truth[:, 3:] * [-track_m / 2, track_m / 2])[::every], axis=0)
    rolled *= rng.normal(1, _WHEELS.slip_sigma, rolled.shape)
    turns = np.vstack([[0, 0], rolled.cumsum(axis=0)]) / (2 * math.pi * radii_m)
    ticks = np.floor(turns * TICKS_PER_TURN) % COUNTER_RANGE
    steer = np.arctan(wheelbase_m * rates / SPEED_M_S) - rng.normal(offset_rad, STEER_SIGMA_RAD, len(times))
    measurements: list[Measurement] = [*_inertial(truth, rates, heading, rng)]
    for time, counts, angle in zip(times[::every].tolist(), ticks.tolist(), steer[::every], strict=True):
        measurements.append(Wheels(time, time, tuple(counts), float(angle)))
    fixed = truth[times <= fixes_until_s][:: round(_IMU.rate_hz / FIX_RATE_HZ)]
    for time, x, y, yaw in rng.normal(fixed, [0, FIX_SIGMA_M, FIX_SIGMA_M, FIX_SIGMA_RAD]).tolist():
        measurements.append(PoseFix(time, time, Pose(x, y, wrap(yaw)), FIX_SIGMA_M, FIX_SIGMA_RAD))
    measurements.sort(key=lambda each: each.time)
    return TruckDrive(measurements, truth, radii_m, float(wheelbase_m), offset_rad)


def _route(times: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """The distance, the turn rate and the true track. The truck is at full speed before its first bend."""
    moving_s = np.maximum(times - STAND_S, 0)
    distance = SPEED_M_S * np.where(
        moving_s < SPEED_UP_S, moving_s**2 / (2 * SPEED_UP_S), moving_s - SPEED_UP_S / 2
    )
    legs = (distance // LEG_M).astype(int)
    bends = rng.choice([-1, 1], legs[-1] + 1) * math.pi / 2
    phase = 2 * math.pi * np.maximum(distance % LEG_M - (LEG_M - BEND_M), 0) / BEND_M
    yaws = np.r_[0, bends.cumsum()][legs] + bends[legs] * (phase - np.sin(phase)) / (2 * math.pi)
    rates = SPEED_M_S * bends[legs] * (1 - np.cos(phase)) / BEND_M
    places = np.r_[0, np.cumsum(np.diff(distance) * np.exp(0.5j * (yaws[1:] + yaws[:-1])))]
    return distance, rates, np.column_stack([times, places.real, places.imag, yaws])


def _inertial(truth: Floats, rates: Floats, heading: bool, rng: np.random.Generator) -> list[Imu]:
    count, every = len(truth), round(_IMU.rate_hz / HEADING_RATE_HZ)
    walk = rng.normal(0, _IMU.gyro_walk_rad_s / math.sqrt(60 * _IMU.rate_hz), count).cumsum()
    gyro = rng.normal(rates + walk + _IMU.gyro_bias_rad_s * rng.choice([-1, 1]), _IMU.gyro_sigma_rad_s)
    yaws = rng.normal(truth[:, 3] + HEADING_BIAS_RAD * rng.choice([-1, 1]), HEADING_SIGMA_RAD)
    samples = []
    for k, (time, rate) in enumerate(zip(truth[:, 0].tolist(), gyro.tolist(), strict=True)):
        yaw = wrap(float(yaws[k])) if heading and k % every == 0 else math.nan
        samples.append(Imu(time, time, (0.0, 0.0, rate), attitude=(math.nan, math.nan, yaw)))
    return samples
