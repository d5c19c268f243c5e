"""Converts the ROS messages of GNSS receivers, localizers, rangefinders, joints and controllers.

The converters follow the rules in `ros_messages`.
"""

import math
from typing import Any

from edge.inputs.faults import MAX_VALUE, Faults, measured
from edge.inputs.frames import planar, position_of, quaternion_angles, vehicle_twist
from edge.measurements import CommandedTwist, GnssFix, PoseFix, Range, Wheels
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.vehicle import Sensor
from fleet.vehicle.wheels import WheelSettings

MAX_FOREIGN_JOINT_STATES = 1000  # Several nodes may publish their joints on one topic.
MAX_BEAM_RISE = 0.3  # A rangefinder that points further up or down sees the floor or a load, not walls.
# NavSatStatus does not tell differential from RTK, so that claims no more than differential.
_QUALITY_OF_STATUS = {0: 1, 1: 2, 2: 2}


def gnss_fix(faults: Faults, mount: Floats, message: Any, time: float, stamp: float) -> GnssFix | None:
    if message.status.status < 0:
        return None
    fix = GnssFix(time, stamp, message.latitude, message.longitude, position=position_of(mount))
    if not (abs(fix.lat) <= 90 and abs(fix.lon) <= 360 and (fix.lat or fix.lon)):
        raise ValueError("its latitude or longitude is impossible")
    fix.alt = message.altitude
    fix.quality = _QUALITY_OF_STATUS.get(message.status.status, 1)
    if message.position_covariance_type:
        fix.sigma_m = faults.sigma_of(message.position_covariance[0], message.position_covariance[4])
    return None if fix.sigma_m == math.inf else fix


def pose_fix(
    faults: Faults, settings: Sensor, mount: Floats, message: Any, time: float, stamp: float
) -> PoseFix | None:
    stated = getattr(message.pose, "pose", message.pose)
    place, turn = stated.position, stated.orientation
    if not (turn.x or turn.y or turn.z or turn.w):
        raise ValueError("its orientation is not filled in")
    yaw = quaternion_angles(*measured(turn.x, turn.y, turn.z, turn.w))[2]
    pose = Pose(*measured(place.x * settings.scale, place.y * settings.scale, yaw))
    fix = PoseFix(time, stamp, pose.compose(planar(mount).inverse()))
    if (covariance := getattr(message.pose, "covariance", None)) is not None:
        fix.sigma_m = faults.sigma_of(covariance[0], covariance[7])
        fix.sigma_rad = faults.sigma_of(covariance[35])
    return None if math.inf in (fix.sigma_m, fix.sigma_rad) else fix


def single_range(settings: Sensor, mount: Floats, message: Any, time: float, stamp: float) -> Range | None:
    if abs(mount.item(2, 0)) > MAX_BEAM_RISE:
        raise ValueError("it does not point along the floor; check rangefinder.mount")
    if not max(0.0, message.min_range) < message.range < min(MAX_VALUE, message.max_range or MAX_VALUE):
        return None
    return Range(time, stamp, message.range * settings.scale, planar(mount))


def commanded_twist(
    settings: Sensor, mount: Floats, message: Any, time: float, stamp: float
) -> CommandedTwist:
    twist, scale = getattr(message, "twist", message), settings.scale
    speeds = measured(twist.linear.x * scale, twist.linear.y * scale, twist.angular.z)
    return CommandedTwist(time, stamp, vehicle_twist(planar(mount), *speeds))


class JointConverter:
    """This converter picks the wheels and the steering angle out of JointState messages."""

    def __init__(self, name: str, settings: WheelSettings) -> None:
        self._name, self._settings = name, settings
        self._field = "velocity" if settings.readings == "rate" else "position"
        self._foreign, self._found = 0, False
        self._steer = math.nan  # It may come in a message of its own.

    def __call__(self, message: Any, time: float, stamp: float) -> Wheels | None:
        names, settings = list(message.name), self._settings
        if settings.steer_name in names[: len(message.position)]:
            (self._steer,) = measured(float(message.position[names.index(settings.steer_name)]))
        values = dict(zip(names, map(float, getattr(message, self._field)), strict=False))
        if not values.keys() >= set(settings.names):
            self._foreign += 1
            if not self._found and self._foreign >= MAX_FOREIGN_JOINT_STATES:
                raise InputError(
                    f"{self._name}: has no {self._field} of {', '.join(settings.names)}; "
                    f"set wheels.names to joints such as {', '.join(names[:12])}"
                )
            return None
        self._found, readings = True, tuple(values[each] for each in settings.names)
        if not math.isfinite(sum(readings)):
            raise ValueError("a wheel's reading is not finite")
        return Wheels(time, stamp, readings, self._steer)
