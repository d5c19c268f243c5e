"""Converts ROS messages to measurements. Any object with the standard fields will do: rosbags, rospy or
rclpy.

A converter is called with a message, its repaired time and its stamp. It raises ValueError for a
damaged message, and returns None for one that holds no reading.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from edge.inputs.faults import MAX_VALUE
from edge.inputs.frames import FrameTree, mount_matrix, planar, quaternion_angles, vehicle_twist
from edge.inputs.inertial import UNMEASURED, ImuAxes
from edge.inputs.scanner import Scanner
from edge.measurements import Imu, Measurement, OdometryPose, OdometryTwist, Scan, Vector
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.vehicle import Laser, Mount, Sensor
from fleet.vehicle.vehicle import MAX_SWEEP_S

_ODOMETRY, _TWIST_STAMPED = "nav_msgs/msg/Odometry", "geometry_msgs/msg/TwistStamped"
# These are the message types that each section of the vehicle file can use, with the usual type first.
MESSAGE_TYPES: dict[str, tuple[str, ...]] = {
    "laser": ("sensor_msgs/msg/LaserScan", "sensor_msgs/msg/MultiEchoLaserScan"),
    "odometry": (_ODOMETRY, "geometry_msgs/msg/TwistWithCovarianceStamped", _TWIST_STAMPED),
    "imu": ("sensor_msgs/msg/Imu",),
    "gnss": ("sensor_msgs/msg/NavSatFix",),
    "pose": ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped", _ODOMETRY),
    "rangefinder": ("sensor_msgs/msg/Range",),
    "wheels": ("sensor_msgs/msg/JointState",),
    "command": ("geometry_msgs/msg/Twist", _TWIST_STAMPED),
}
SENSOR_TYPES = tuple(each for types in MESSAGE_TYPES.values() for each in types)
FRAMELESS_SECTIONS = ("wheels", "pose", "command")  # The frames of their messages say nothing of a mount.

UNMEASURED_VARIANCE = 1e6  # How drivers mark an axis that they do not measure.
SWEEP_JITTER = 0.05  # A scan keeps its geometry if its sweep time changes by less than this share.
# If the vehicle moves for this many messages at a pose of exactly zero, the driver fills only the twist.
MAX_UNFILLED_POSES = 5
MOVING_M_S = 0.02

Converter = Callable[[Any, float, float], Measurement | None]


def stamp_of(message: Any) -> float:
    stamp = message.header.stamp
    return float(stamp.sec + stamp.nanosec * 1e-9 if hasattr(stamp, "sec") else stamp.to_sec())


def frame_of(message: Any) -> str:
    return str(message.header.frame_id).strip("/")


def link_of(stamped: Any) -> tuple[str, str]:
    """Returns the parent and the child frame of a transform."""
    return frame_of(stamped), stamped.child_frame_id.strip("/")


def planar_values(stamped: Any) -> tuple[float, ...]:
    """Returns the numbers of a transform that change when its child drives."""
    shift, turn = stamped.transform.translation, stamped.transform.rotation
    return shift.x, shift.y, turn.z, turn.w


def is_tf_topic(name: str | None) -> bool:
    return (name or "").rpartition("/")[2] == "tf"


def add_transforms(frames: FrameTree, message: Any) -> None:
    """Adds the transforms of a tf message that are new and could be mounts."""
    for each in message.transforms if message else ():
        parent, child = link_of(each)
        frames.add_parent(parent, child)
        if not frames.linked(parent, child):
            shift, turn = each.transform.translation, each.transform.rotation
            roll, pitch, yaw = (
                quaternion_angles(turn.x, turn.y, turn.z, turn.w) if _is_set(turn) else (0, 0, 0)
            )
            try:
                mount = Mount(x=shift.x, y=shift.y, z=shift.z, roll=roll, pitch=pitch, yaw=yaw)
            except ValueError:
                continue
            frames.add(parent, child, mount_matrix(mount))


class ScanConverter:
    """This converter takes one scanner's LaserScan or MultiEchoLaserScan messages."""

    def __init__(self, name: str, settings: Laser, vehicle_from_laser: Floats) -> None:
        self._name = name
        self._scanner = Scanner(settings, vehicle_from_laser)
        self._beam_period_s = 0.0

    def __call__(self, message: Any, time: float, stamp: float) -> Scan:
        ranges, intensities = _first_echoes(message.ranges), _first_echoes(message.intensities)
        period_s = message.time_increment if abs(message.time_increment) * len(ranges) <= MAX_SWEEP_S else 0.0
        if abs(period_s - self._beam_period_s) > SWEEP_JITTER * abs(self._beam_period_s):
            self._beam_period_s = period_s
        scale = self._scanner.settings.scale
        geometry = self._scanner.geometry(
            len(ranges),
            message.angle_min,
            message.angle_increment,
            self._beam_period_s,
            message.range_max * scale,
        )
        ranges = self._scanner.clean(ranges, geometry, message.range_min * scale)
        return Scan(
            time,
            stamp,
            self._name,
            geometry,
            ranges,
            intensities if len(intensities) == len(ranges) else None,
        )


class OdometryConverter:
    """This converter takes Odometry and both kinds of stamped twist.

    The mount is that of the frame that the messages describe.
    """

    def __init__(self, settings: Sensor, vehicle_from_child: Floats) -> None:
        self._scale = settings.scale
        self._mount = planar(vehicle_from_child)
        self._child_from_vehicle = self._mount.inverse()
        self._unfilled_poses = 0

    def __call__(self, message: Any, time: float, stamp: float) -> OdometryPose | OdometryTwist:
        vx, vy, wz = self._twist(message.twist)
        if hasattr(message, "pose"):
            place, turn = message.pose.pose.position, message.pose.pose.orientation
            pose = _planar_pose(place, turn, self._scale)
            at_zero = not any(pose)
            self._unfilled_poses = self._unfilled_poses + (abs(vx) + abs(wz) > MOVING_M_S) if at_zero else 0
            if _is_set(turn) and self._unfilled_poses < MAX_UNFILLED_POSES:
                return OdometryPose(time, stamp, pose.compose(self._child_from_vehicle))
        if not abs(vx) < MAX_VALUE or abs(vy) >= MAX_VALUE or abs(wz) >= MAX_VALUE:
            raise ValueError("its speed is not finite")
        return OdometryTwist(time, stamp, *vehicle_twist(self._mount, vx, vy, wz))

    def _twist(self, field: Any) -> Vector:
        twist = getattr(field, "twist", field)
        vy, wz = twist.linear.y * self._scale, twist.angular.z
        if hasattr(field, "covariance"):
            vy = vy if 0 <= field.covariance[7] < UNMEASURED_VARIANCE else math.nan
            wz = wz if 0 <= field.covariance[35] < UNMEASURED_VARIANCE else math.nan
        return twist.linear.x * self._scale, vy, wz


class TfOdometryConverter:
    """This converter takes the transforms from the odometry's frame to one on the vehicle."""

    def __init__(self, settings: Sensor, vehicle_from_child: Floats) -> None:
        self._scale, self._child_from_vehicle = settings.scale, planar(vehicle_from_child).inverse()

    def __call__(self, stamped: Any, time: float, stamp: float) -> OdometryPose:
        if not _is_set(stamped.transform.rotation):
            raise ValueError("its rotation is not filled in")
        pose = _planar_pose(stamped.transform.translation, stamped.transform.rotation, self._scale)
        return OdometryPose(time, stamp, pose.compose(self._child_from_vehicle))


class ImuConverter:
    """This converter takes Imu messages, and leaves out the parts that the driver does not measure."""

    def __init__(
        self, name: str, settings: Sensor, vehicle_from_imu: Floats | None, heading: Sensor | None = None
    ) -> None:
        self._axes = ImuAxes(name, settings, vehicle_from_imu, heading or Sensor())
        self._unknown = 6  # How many readings of the last sample were NaN.

    def __call__(self, message: Any, time: float, stamp: float) -> Imu:
        gyro = accel = angles = UNMEASURED
        rate, force, turn = message.angular_velocity, message.linear_acceleration, message.orientation
        if message.angular_velocity_covariance[0] != -1:
            gyro = rate.x, rate.y, rate.z
        if message.linear_acceleration_covariance[0] != -1 and (force.x or force.y or force.z):
            accel = force.x, force.y, force.z
        # An axis that is always NaN is not measured, but one that turns NaN is damage.
        unknown = sum(math.isnan(x) for each in (gyro, accel) if each is not UNMEASURED for x in each)
        before, self._unknown = self._unknown, unknown
        if self._unknown > before:
            raise ValueError("a reading is not a number")
        # A driver with no attitude to give often leaves the quaternion unturned, and does not say so.
        if message.orientation_covariance[0] != -1 and (turn.x or turn.y or turn.z):
            stated = quaternion_angles(turn.x, turn.y, turn.z, turn.w)
            roll, pitch, yaw = (
                math.nan if variance >= UNMEASURED_VARIANCE else angle
                for angle, variance in zip(stated, message.orientation_covariance[::4], strict=True)
            )
            angles = roll, pitch, yaw
        return self._axes.sample(time, stamp, gyro, accel, angles)


def _planar_pose(place: Any, turn: Any, scale: float) -> Pose:
    yaw = math.atan2(2 * (turn.w * turn.z + turn.x * turn.y), turn.w**2 + turn.x**2 - turn.y**2 - turn.z**2)
    if not math.isfinite(place.x + place.y + yaw):
        raise ValueError("its pose is not finite")
    return Pose(place.x * scale, place.y * scale, yaw)


def _is_set(turn: Any) -> bool:
    """Tells whether a quaternion was filled in. One that was not is all zeros."""
    return bool(turn.x or turn.y or turn.z or turn.w)


def _first_echoes(beams: Any) -> Floats:
    if len(beams) and hasattr(beams[0], "echoes"):
        beams = [each.echoes[0] if len(each.echoes) else math.nan for each in beams]
    if isinstance(beams, list):  # Quicker, as it does not first look for a shape. None becomes NaN.
        return np.fromiter(beams, np.float64, len(beams))
    with np.errstate(invalid="ignore"):  # Some drivers write signalling NaNs.
        return np.array(beams, np.float64)
