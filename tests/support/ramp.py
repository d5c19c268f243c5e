"""A drive with wheels and an IMU: a quarter turn on the level, up a ramp, about on it, and down again."""

import math
from dataclasses import dataclass

import numpy as np

from edge.measurements import Imu, OdometryTwist, Vector
from fleet.arrays import Floats
from fleetloc.sim.sensors import InertialUnit

DURATION_S = 70.0
RATE_HZ = 100.0  # of the IMU; the wheels report every second sample.
GRAVITY = 9.81
SPEED_SIGMA = 0.005  # m/s and rad/s in one sample of the wheels
FOOT_M, BEND_M = 10.0, 1.5  # The floor starts to rise at this y, and reaches its grade over this length.
_UP = np.array([0.0, 0.0, 1.0])
_DRIVES_S = ((2.0, 66.0),)
_TURNS = ((5.0, 10.0, math.pi / 2), (36.0, 44.0, math.pi))  # from, until, angle


@dataclass(frozen=True)
class RampDrive:
    times: Floats
    truth: Floats  # x, y, yaw, roll and pitch at each time
    measurements: list[Imu | OdometryTwist]


def drive_ramp(grade: float, unit: InertialUnit, seed: int = 0, imu_pitch_rad: float = 0.0) -> RampDrive:
    """`imu_pitch_rad` is an error in the IMU's mount. Readings are differences of the motion in space."""
    rng, times = np.random.default_rng(seed), np.arange(0.0, DURATION_S, 1 / RATE_HZ)
    origins, axes = _path(times, grade)
    spin = np.einsum("nji,njk->nik", axes, _rate(axes))
    rates = np.column_stack([spin[:, 2, 1], spin[:, 0, 2], spin[:, 1, 0]])
    forces = np.einsum("nji,nj->ni", axes, _rate(_rate(origins + axes @ unit.position)) + _UP * GRAVITY)
    speeds = np.einsum("ni,ni->n", axes[:, :, 0], _rate(origins))
    c, s = math.cos(imu_pitch_rad), math.sin(imu_pitch_rad)
    mount = np.array([[c, 0, s], [0, 1, 0], [-s, 0, c]])
    gyro = _read(rates @ mount, unit.gyro_bias_rad_s, unit.gyro_sigma_rad_s, rng)
    accel = _read(forces @ mount, unit.accel_bias_m_s2, unit.accel_sigma_m_s2, rng)
    wheels = np.column_stack([speeds, rates[:, 2]])
    wheels += rng.normal(0, SPEED_SIGMA, wheels.shape) * (speeds[:, None] > 0)
    measurements: list[Imu | OdometryTwist] = []
    for k, time in enumerate(times.tolist()):
        measurements.append(Imu(time, time, gyro[k], accel[k], unit.position))
        if k % 2 == 0:
            measurements.append(OdometryTwist(time, time, wheels.item(k, 0), 0.0, wheels.item(k, 1)))
    yaw, roll = np.arctan2(axes[:, 1, 0], axes[:, 0, 0]), np.arctan2(axes[:, 2, 1], axes[:, 2, 2])
    truth = np.column_stack([origins[:, :2], yaw, roll, -np.arcsin(axes[:, 2, 0])])
    return RampDrive(times, truth, measurements)


def _path(times: Floats, grade: float) -> tuple[Floats, Floats]:
    """The vehicle's origin, and its axes as columns."""
    speed = sum(_ease((times - first) / 2) - _ease((times - last) / 2) for first, last in _DRIVES_S)
    yaw = sum(angle * _ease((times - first) / (last - first)) for first, last, angle in _TURNS)
    ahead = np.column_stack([np.cos(yaw), np.sin(yaw), np.zeros(len(times))])
    origins = np.cumsum(ahead * np.c_[speed], axis=0) / RATE_HZ
    slope = grade * _ease((origins[:, 1] - FOOT_M) / BEND_M)
    ahead[:, 2] = slope * ahead[:, 1]
    origins[:, 2] = np.cumsum(ahead[:, 2] * speed) / RATE_HZ
    up = np.column_stack([np.zeros(len(times)), -slope, np.ones(len(times))])
    ahead, up = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (ahead, up))
    return origins, np.stack([ahead, np.cross(up, ahead), up], axis=2)


def _ease(share: Floats) -> Floats:
    return 0.5 - 0.5 * np.cos(math.pi * np.clip(share, 0.0, 1.0))


def _rate(series: Floats) -> Floats:
    return np.asarray(np.gradient(series, 1 / RATE_HZ, axis=0))


def _read(true: Floats, bias: float, sigma: float, rng: np.random.Generator) -> list[Vector]:
    read = true + bias * rng.choice([-1.0, 1.0], 3) + rng.normal(0, sigma, true.shape)
    return [(x, y, z) for x, y, z in read.tolist()]
