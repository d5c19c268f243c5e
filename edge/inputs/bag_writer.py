"""Writes measurements as a ROS 2 bag in MCAP, with each sensor's mount in /tf_static."""

import math
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np
from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from edge.inputs.ros_messages import UNMEASURED_VARIANCE
from edge.measurements import (
    CommandedTwist,
    GnssFix,
    Imu,
    Landmarks,
    Measurement,
    OdometryPose,
    OdometryTwist,
    PoseFix,
    Range,
    Scan,
    ScanGeometry,
    Vector,
    Wheels,
    as_sent,
)
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.vehicle.wheels import WheelSettings

_BASE_FRAME, _ODOMETRY_FRAME, _IMU_FRAME = "base_link", "odom", "imu_link"
_BAG_VERSION: Final = 8  # Humble cannot parse the way that version 9 spells QoS.
_UNTURNED = (0.0, 0.0, 0.0, 1.0)
_STATUS_OF_QUALITY = {2: 1, 4: 2, 5: 2}
_FAN_TOLERANCE_RAD = 1e-4  # 3 mm at 30 m
_LATCHED = Qos(
    QosHistory.KEEP_LAST,
    1,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    QosTime(0, 0),
    QosTime(0, 0),
    QosLiveliness.AUTOMATIC,
    QosTime(0, 0),
    avoid_ros_namespace_conventions=False,
)


def write_bag(
    folder: Path, arrivals: Iterable[tuple[float, Measurement]], wheels: WheelSettings | None = None
) -> None:
    """Streams (time of arrival, measurement) into a new folder, which appears only once it is whole."""
    try:
        if folder.exists():
            raise InputError(f"{folder}: this exists already; remove it, or give another name")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{folder.name}.", dir=folder.parent) as scratch:
            partial = Path(scratch, folder.name)
            with new_writer(partial) as writer:
                topics = BagTopics(writer, wheels)
                for arrival, measurement in arrivals:
                    topics.write(arrival, measurement)
            partial.rename(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}); choose another place") from None


def new_writer(folder: Path) -> Writer:
    return Writer(folder, version=_BAG_VERSION, storage_plugin=StoragePlugin.MCAP)


def has_ros_message(measurement: Measurement) -> bool:
    measurement = as_sent(measurement)
    in_map_frame = isinstance(measurement, GnssFix) and math.isnan(measurement.lat)
    return not in_map_frame and not isinstance(measurement, Landmarks)


def scan_topic(sensor: str) -> str:
    return "/" + re.sub(r"[^A-Za-z0-9_/]", "_", sensor).strip("/")


class _Fan(NamedTuple):
    """A fan describes beams as LaserScan does: evenly spaced, counter-clockwise, about the
    scanner's x axis.
    """

    geometry: ScanGeometry
    step_rad: float
    quaternion: Floats


def _fan(sensor: str, geometry: ScanGeometry) -> _Fan:
    """Recovers a scanner's mount, even a tilted or upside-down one, from its beams as seen from above."""
    beams = geometry.directions
    if len(beams) >= 3:
        # Any linear image of an even fan has b[i-1] + b[i+1] = 2 cos(step) b[i].
        bend = -np.vdot(np.diff(beams, 2, axis=0), beams[1:-1]) / np.vdot(beams[1:-1], beams[1:-1])
        step_rad = 2 * math.asin(math.sqrt(np.clip(bend, 0, 4)) / 2)
        angles = (np.arange(len(beams)) - (len(beams) - 1) / 2) * step_rad
        own = np.column_stack([np.cos(angles), np.sin(angles)])
        x_axis, y_axis = np.linalg.lstsq(own, beams, rcond=None)[0]
        x_rise, y_rise = (math.sqrt(max(round(1 - axis @ axis, 12), 0)) for axis in (x_axis, y_axis))
        axes = np.array([[*x_axis, x_rise], [*y_axis, math.copysign(y_rise, -x_axis @ y_axis)]])
        turn = Rotation.align_vectors(axes, np.eye(3)[:2])[0]
        if np.abs(own @ turn.as_matrix()[:2, :2].T - beams).max() < _FAN_TOLERANCE_RAD:
            return _Fan(geometry, step_rad, turn.as_quat())
    raise InputError(f"{sensor}: a bag can hold only scans of three or more evenly spaced beams")


class BagTopics:
    """This writes measurements to an open bag, and adds each topic when it is first needed."""

    def __init__(self, writer: Writer, wheels: WheelSettings | None) -> None:
        self._writer, self._wheels = writer, wheels
        self._store = get_typestore(Stores.ROS2_HUMBLE)
        self._connections: dict[str, Connection] = {}
        self._mounts: dict[str, Any] = {}
        self._fans: dict[str, _Fan] = {}
        self._odometry: OdometryPose | None = None
        self._arrival_ns = 0

    def write(self, arrival: float, measurement: Measurement) -> None:
        # Readers sort by this time, so it rises strictly to keep the order of arrival.
        self._arrival_ns = max(self._arrival_ns, _nanoseconds(arrival))
        match measurement := as_sent(measurement):
            case Scan():
                self._write_scan(measurement)
            case OdometryPose():
                self._write_odometry(measurement)
            case OdometryTwist(stamp=stamp, vx=vx, vy=vy, wz=wz):
                header, twist = self._header(stamp, _BASE_FRAME), self._twist(vx, vy, wz)
                self._publish("/twist", self._new("geometry_msgs/TwistStamped", header, twist))
            case Imu():
                self._write_imu(measurement)
            case CommandedTwist(stamp=stamp, twist=speeds):
                header, twist = self._header(stamp, _BASE_FRAME), self._twist(*speeds)
                self._publish("/cmd_vel", self._new("geometry_msgs/TwistStamped", header, twist))
            case Wheels() if self._wheels:
                self._write_wheels(measurement, self._wheels)
            case GnssFix() if not math.isnan(measurement.lat):
                self._write_gnss(measurement)
            case PoseFix():
                self._write_pose(measurement)
            case Range():
                self._write_range(measurement)
            case _:
                raise InputError(
                    "ROS has no message for landmarks, for GNSS in the map frame or for unnamed wheels; "
                    "keep this recording as a folder of CSV files"
                )

    def _write_wheels(self, wheels: Wheels, settings: WheelSettings) -> None:
        names, readings = list(settings.names), list(wheels.readings)
        if not math.isnan(wheels.steer):
            names, readings = [*names, settings.steer_name], [*readings, wheels.steer]
        values, header = np.array(readings, np.float64), self._header(wheels.stamp, "")
        speeds = values if settings.readings == "rate" else np.zeros(0)
        self._publish(
            "/joint_states", self._new("sensor_msgs/JointState", header, names, values, speeds, np.zeros(0))
        )

    def _write_gnss(self, fix: GnssFix) -> None:
        if "gnss_link" not in self._mounts:
            self._mount(fix.stamp, "gnss_link", fix.position, _UNTURNED)
        known = not math.isnan(fix.sigma_m)
        message = self._new(
            "sensor_msgs/NavSatFix",
            self._header(fix.stamp, "gnss_link"),
            self._new("sensor_msgs/NavSatStatus", _STATUS_OF_QUALITY.get(fix.quality, 0), 1),
            latitude=fix.lat,
            longitude=fix.lon,
            altitude=fix.alt,
            position_covariance=np.eye(3).ravel() * (fix.sigma_m**2 if known else 0.0),
            position_covariance_type=2 * known,
        )
        self._publish("/fix", message)

    def _write_pose(self, fix: PoseFix) -> None:
        variances = np.nan_to_num([fix.sigma_m, fix.sigma_m, 0, 0, 0, fix.sigma_rad]) ** 2
        header, stated = self._header(fix.stamp, "map"), self._pose(fix.pose, np.diag(variances).ravel())
        self._publish("/pose", self._new("geometry_msgs/PoseWithCovarianceStamped", header, stated))

    def _write_range(self, beam: Range) -> None:
        if "range_link" not in self._mounts:
            self._mount(
                beam.stamp, "range_link", (beam.mount.x, beam.mount.y, 0.0), _quaternion(beam.mount.yaw)
            )
        header = self._header(beam.stamp, "range_link")
        self._publish("/range", self._new("sensor_msgs/Range", header, 1, 0.0, 0.0, math.inf, beam.range_m))

    def _write_scan(self, scan: Scan) -> None:
        if scan.odometry is not None:
            self._write_odometry(OdometryPose(scan.time, scan.stamp, scan.odometry))
        name = scan_topic(scan.sensor).removeprefix("/")
        frame, geometry = f"{name.replace('/', '_')}_link", scan.geometry
        if name not in self._fans or self._fans[name].geometry is not geometry:
            self._fans[name] = _fan(scan.sensor, geometry)
            self._mount(scan.stamp, frame, (*geometry.origin, 0.0), self._fans[name].quaternion)
        step_rad, steps = self._fans[name].step_rad, len(scan.ranges) - 1
        message = self._new(
            "sensor_msgs/LaserScan",
            self._header(scan.stamp, frame),
            angle_min=-step_rad * steps / 2,
            angle_max=step_rad * steps / 2,
            angle_increment=step_rad,
            time_increment=float(geometry.offsets_s[-1] - geometry.offsets_s[0]) / steps,
            scan_time=0.0,
            range_min=0.0,
            range_max=geometry.range_max_m,
            ranges=np.where(np.isnan(scan.ranges), np.inf, scan.ranges).astype(np.float32),
            intensities=np.asarray(() if scan.intensities is None else scan.intensities, np.float32),
        )
        self._publish(f"/{name}", message)

    def _write_odometry(self, odometry: OdometryPose) -> None:
        """Writes a pose with the speeds and the transform too, which is what other ROS localizers read."""
        last, self._odometry = self._odometry or odometry, odometry
        elapsed_s = odometry.time - last.time
        speeds = [each / elapsed_s if elapsed_s > 0 else 0.0 for each in last.pose.between(odometry.pose)]
        x, y, yaw = odometry.pose
        link = self._transform(odometry.stamp, _ODOMETRY_FRAME, _BASE_FRAME, (x, y, 0.0), _quaternion(yaw))
        message = self._new(
            "nav_msgs/Odometry",
            link.header,
            _BASE_FRAME,
            self._pose(odometry.pose, np.zeros(36)),
            self._new("geometry_msgs/TwistWithCovariance", self._twist(*speeds), np.zeros(36)),
        )
        self._publish("/odom", message)
        self._publish("/tf", self._new("tf2_msgs/TFMessage", [link]))

    def _write_imu(self, imu: Imu) -> None:
        if _IMU_FRAME not in self._mounts:
            self._mount(imu.stamp, _IMU_FRAME, imu.position, _UNTURNED)
        unknown, absent = np.zeros(9), -np.eye(9)[0]  # A covariance that starts with -1: not measured.
        fields = [self._new("geometry_msgs/Quaternion", *_UNTURNED), absent]
        if not all(map(math.isnan, imu.attitude)):
            turn = Rotation.from_euler("xyz", np.nan_to_num(imu.attitude)).as_quat()
            variances = np.diag(np.isnan(imu.attitude) * UNMEASURED_VARIANCE).ravel()
            fields = [self._new("geometry_msgs/Quaternion", *turn), variances]
        for reading in (imu.gyro, imu.accel):
            fields += [self._vector(*reading), absent if all(map(math.isnan, reading)) else unknown]
        self._publish("/imu", self._new("sensor_msgs/Imu", self._header(imu.stamp, _IMU_FRAME), *fields))

    def _mount(self, stamp: float, frame: str, position: Vector, quaternion: Iterable[float]) -> None:
        """Publishes a sensor's mount with all earlier ones, as a late subscriber gets only the
        last message.
        """
        self._mounts[frame] = self._transform(stamp, _BASE_FRAME, frame, position, quaternion)
        self._publish("/tf_static", self._new("tf2_msgs/TFMessage", list(self._mounts.values())), _LATCHED)

    def _publish(self, topic: str, message: Any, *qos: Qos) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, message.__msgtype__, typestore=self._store, offered_qos_profiles=qos
            )
        data = self._store.serialize_cdr(message, message.__msgtype__)
        self._writer.write(self._connections[topic], self._arrival_ns, data)
        self._arrival_ns += 1

    def _new(self, kind: str, *fields: Any, **named: Any) -> Any:
        return self._store.types[kind.replace("/", "/msg/")](*fields, **named)

    def _header(self, stamp: float, frame: str) -> Any:
        time = self._new("builtin_interfaces/Time", *divmod(_nanoseconds(stamp), 10**9))
        return self._new("std_msgs/Header", time, frame)

    def _vector(self, x: float, y: float, z: float) -> Any:
        return self._new("geometry_msgs/Vector3", x, y, z)

    def _pose(self, pose: Pose, covariance: Floats) -> Any:
        point = self._new("geometry_msgs/Point", pose.x, pose.y, 0.0)
        turn = self._new("geometry_msgs/Quaternion", *_quaternion(pose.yaw))
        placed = self._new("geometry_msgs/Pose", point, turn)
        return self._new("geometry_msgs/PoseWithCovariance", placed, covariance)

    def _twist(self, vx: float, vy: float, wz: float) -> Any:
        return self._new("geometry_msgs/Twist", self._vector(vx, vy, 0.0), self._vector(0.0, 0.0, wz))

    def _transform(
        self, stamp: float, parent: str, child: str, position: Vector, quaternion: Iterable[float]
    ) -> Any:
        rotation = self._new("geometry_msgs/Quaternion", *quaternion)
        transform = self._new("geometry_msgs/Transform", self._vector(*position), rotation)
        return self._new("geometry_msgs/TransformStamped", self._header(stamp, parent), child, transform)


def _quaternion(yaw: float) -> tuple[float, float, float, float]:
    return 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


def _nanoseconds(time: float) -> int:
    """Converts the seconds and their fraction apart, since a date times 1e9 is past a float's precision."""
    whole = math.floor(time)
    return whole * 10**9 + round((time - whole) * 1e9)
