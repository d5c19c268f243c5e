"""Represents a recording's odometry as arcs that depend on the errors to be fitted.

An arc is the motion between two readings: the distance forward, the distance to the left, and the turn.
"""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from edge.filter.motion import MAX_COAST_S
from edge.filter.odometry import MAX_SPEED_M_S, MAX_STEP_M, MAX_STEP_RAD, MAX_TURN_RATE_RAD_S
from edge.measurements import Imu, Measurement, OdometryPose, OdometryTwist, Scan, Wheels
from edge.sensors.encoders import Encoders, mean_steer
from edge.sensors.kinematics import Kinematics
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import wrap
from fleet.vehicle import Odometry, VehicleSettings
from fleet.vehicle.wheels import WheelSettings

Changes = dict[str, Any]  # New values by key, such as "wheels.track_m".

# These say how far odometry is usually off. The scales are shares, and the bias is in radians per metre.
ODOMETRY_SIGMAS = {"scale": 0.03, "turn_scale": 0.04, "turn_bias": 0.03}
MAX_ERROR_SIGMAS = 20.0  # An error this far past the usual is a mistake in the vehicle file.


class NoOdometryError(InputError):
    """The recording holds nothing that tells how the wheels moved."""


class WheelDrive:
    """A wheel drive computes the arcs from raw encoder readings.

    Arc k ends at `times[k + 1]`. Its forward distance is NaN where the travel is unknown.
    """

    section = "wheels"

    def __init__(self, readings: list[Wheels], wheels: WheelSettings) -> None:
        encoders, unknown = Encoders(wheels), np.full(len(wheels.names), math.nan)
        readings = sorted(filter(encoders.is_valid, readings), key=lambda each: each.time)
        pairs = list(itertools.pairwise(readings))
        travels = [unknown if (each := encoders.travels(*pair)) is None else each for pair in pairs]
        self._wheels, self._kinematics = wheels, Kinematics(wheels)
        self._travels = np.array(travels).reshape(-1, len(unknown))
        self._steer = np.array([mean_steer(*pair) for pair in pairs])
        self.times = np.array([each.time for each in readings])
        self.sigmas, self.delay_s = self._kinematics.sigmas, wheels.delay_s

    def arcs(self, errors: Floats) -> Floats:
        return self._kinematics.arcs(self._travels, self._steer, errors)

    def changes(self, errors: Floats) -> Changes:
        wheels, error = self._wheels, dict(zip(self.sigmas, errors.tolist(), strict=True))
        factors = self._kinematics.radius_factors(errors) * (wheels.radius_scales or 1.0)
        values: Changes = {}
        shares = {"wheelbase_m": "wheelbase", "track_m": "track"} | {
            key: key for key in ("steer_scale", "side_scale")
        }
        if wheels.holonomic:
            shares["wheelbase_m"] = "track"
        for key, name in shares.items():
            if error.get(name) and getattr(wheels, key):
                values[key] = getattr(wheels, key) * (1 + error[name])
        if wheels.places and error.get("track"):
            size = 1 + error["track"]
            values["places"] = [p.model_dump() | {"x": p.x * size, "y": p.y * size} for p in wheels.places]
        if error.get("steer_offset"):
            values["steer_offset_rad"] = wheels.steer_offset_rad + error["steer_offset"]
        if any(value for name, value in error.items() if name.startswith("radius")):
            key = "scale" if wheels.unit == "metres" else "radius_m"
            values[key] = getattr(wheels, key) * float(factors.mean())
            if np.ptp(factors) > 0 or wheels.radius_scales:
                values["radius_scales"] = (factors / factors.mean()).tolist()
        return {f"wheels.{key}": value for key, value in values.items()}


class OdometryDrive:
    """An odometry drive is like `WheelDrive`, for a vehicle that reports only poses or speeds."""

    section = "odometry"

    def __init__(self, times: list[float], arcs: list[tuple[float, ...]], odometry: Odometry) -> None:
        self._odometry, self._arcs = odometry, np.array(arcs).reshape(-1, 3)
        self.times = np.maximum.accumulate(times)  # Where stamps run backwards, the order is the truth.
        self.sigmas, self.delay_s = ODOMETRY_SIGMAS, odometry.delay_s
        dt = np.diff(self.times)
        reset = MAX_STEP_M + MAX_SPEED_M_S * dt < np.abs(self._arcs[:, :2]).T
        spun = np.abs(self._arcs[:, 2]) > MAX_STEP_RAD + MAX_TURN_RATE_RAD_S * dt
        self._arcs[reset.any(axis=0) | spun | (dt > MAX_COAST_S)] = math.nan

    def arcs(self, errors: Floats) -> Floats:
        arcs: Floats = self._arcs * [1 + errors[0], 1 + errors[0], 1.0]
        arcs[:, 2] -= (self._odometry.turn_bias + errors[2]) * arcs[:, 0]
        arcs[:, 2] *= self._odometry.turn_scale * (1 + errors[1])
        return arcs

    def changes(self, errors: Floats) -> Changes:
        odometry = self._odometry
        values = odometry.scale * (1 + errors[0]), odometry.turn_scale * (1 + errors[1])
        fitted = zip(self.sigmas, (*values, odometry.turn_bias + errors[2]), errors, strict=True)
        return {f"odometry.{name}": float(value) for name, value, error in fitted if error}


Drive = WheelDrive | OdometryDrive


def read_drive(measurements: Iterable[Measurement], settings: VehicleSettings) -> tuple[Drive, Floats]:
    """Returns the drive, and the gyro's readings of the turn rate."""
    wheels, poses, twists, rates = [], [], [], []
    for each in measurements:
        if isinstance(each, Wheels):
            wheels.append(each)
        elif isinstance(each, OdometryPose):
            poses.append(each)
        elif isinstance(each, Scan) and each.odometry is not None:
            poses.append(OdometryPose(each.time, each.stamp, each.odometry))
        elif isinstance(each, OdometryTwist) and math.isfinite(each.vx):
            twists.append(each)
        elif isinstance(each, Imu) and math.isfinite(each.gyro[2]):
            rates.append(each.gyro[2])
    poses = [each for each in poses if math.isfinite(sum(each.pose))]
    if wheels and settings.wheels:
        return WheelDrive(wheels, settings.wheels), np.array(rates)
    if poses:
        times, arcs = [p.time for p in poses], [pose_arc(*pair) for pair in itertools.pairwise(poses)]
    elif twists:
        times, arcs = [t.time for t in twists], [twist_arc(*pair) for pair in itertools.pairwise(twists)]
    else:
        raise NoOdometryError("the recording holds no odometry or wheels; describe the wheels in --config")
    return OdometryDrive(times, arcs, settings.odometry), np.array(rates)


def pose_arc(last: OdometryPose, now: OdometryPose) -> tuple[float, ...]:
    turn = wrap(now.pose.yaw - last.pose.yaw)
    chord = last.pose._replace(yaw=last.pose.yaw + turn / 2).between(now.pose)
    stretch = turn / 2 / math.sin(turn / 2) if turn else 1.0
    return stretch * chord.x, stretch * chord.y, turn


def twist_arc(last: OdometryTwist, now: OdometryTwist) -> tuple[float, ...]:
    half_s = 0.5 * (now.time - last.time)
    return half_s * (last.vx + now.vx), half_s * (last.vy + now.vy), half_s * (last.wz + now.wz)
