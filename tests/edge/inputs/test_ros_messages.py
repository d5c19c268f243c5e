import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from edge.inputs.frames import FrameTree, mount_matrix, quaternion_angles
from edge.inputs.ros_messages import ImuConverter, OdometryConverter, ScanConverter
from edge.measurements import OdometryTwist
from fleet.vehicle import Laser, Mount, Odometry
from fleet.vehicle.motion import Inertial


def vector(x=0.0, y=0.0, z=0.0):
    return Message(x=x, y=y, z=z)


def scan(ranges, first=-1.0, step=1.0):
    limits = {"range_min": 0.1, "range_max": 10.0, "time_increment": 0.001}
    return Message(ranges=ranges, intensities=[], angle_min=first, angle_increment=step, **limits)


def odometry(x, speed):
    pose = Message(position=vector(x), orientation=Message(x=0, y=0, z=0, w=1))
    twist = Message(twist=Message(linear=vector(speed), angular=vector()), covariance=[0] * 36)
    return Message(pose=Message(pose=pose), twist=twist)


def imu(mount):
    """Level and turning at 0.3 rad/s, as seen from the mount."""
    up = mount_matrix(mount)[2, :3]
    covariances = {"angular_velocity_covariance": [0], "linear_acceleration_covariance": [0]}
    return Message(
        orientation=Message(x=0.0, y=0.0, z=0.0, w=1.0),
        orientation_covariance=[-1.0] * 9,
        angular_velocity=vector(*0.3 * up),
        linear_acceleration=vector(*9.8 * up),
        **covariances,
    )


@pytest.mark.parametrize(
    "angles", [(0.3, -0.4, 2.0), (math.pi, 0, 0), (0, math.pi, 0), (1, math.pi / 2, 0.2)]
)
def test_mounts_turn_as_scipy_does(angles):
    rotation = Rotation.from_euler("xyz", angles)
    roll, pitch, yaw = quaternion_angles(*rotation.as_quat())
    matrix = mount_matrix(Mount(roll=roll, pitch=pitch, yaw=yaw))
    assert matrix[:3, :3] == pytest.approx(rotation.as_matrix(), abs=1e-9)


def test_frames_are_found_up_and_down_the_tree():
    frames = FrameTree()
    frames.add("mast", "base", mount_matrix(Mount(x=1, yaw=math.pi / 2)))
    frames.add("mast", "laser", mount_matrix(Mount(x=3)))
    assert frames.find("base", "laser")[:3, 3] == pytest.approx([0, -2, 0])
    assert frames.find("base", "camera") is None


@pytest.mark.parametrize(
    ("mount", "message"),
    [
        (Mount(), scan([1, 2, 3])),
        (Mount(roll=math.pi), scan([3, 2, 1])),
        (Mount(), scan([3, 2, 1], 1.0, -1.0)),
        (Mount(yaw=math.pi), scan([1, 2, 3], math.pi - 1)),
        (Mount(), scan([Message(echoes=[each, 9]) for each in (1, 2, 3)])),
    ],
)
def test_every_way_to_mount_and_report_gives_the_same_points(mount, message):
    read = ScanConverter("scan", Laser(), mount_matrix(mount))(message, 0, 0)
    points = (read.ranges[:, None] * read.geometry.directions)[np.argsort(read.ranges)]
    assert points @ [1, 1j] == pytest.approx([1, 2, 3] * np.exp([-1j, 0, 1j]))


def test_returns_outside_the_limits_are_dropped():
    message = scan([math.nan, math.inf, 0, -1, 0.05, 10.0, 11, 5])
    read = ScanConverter("scan", Laser(), np.eye(4))(message, 0, 0)
    assert np.isfinite(read.ranges).tolist() == [False] * 7 + [True]


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("mount", [Mount(), Mount(roll=math.pi), Mount(roll=math.pi / 2, yaw=-1)])
def test_an_imu_gives_the_turn_rate_whichever_way_it_lies(mount, stated):
    read = ImuConverter("imu", Inertial(), mount_matrix(mount) if stated else None)(imu(mount), 0, 0)
    assert read.gyro[2] == pytest.approx(0.3)
    assert read.accel == pytest.approx(
        (0, 0, 9.8) if stated or mount == Mount() else (math.nan,) * 3, nan_ok=True
    )


def test_odometry_of_another_frame_is_moved_to_the_vehicle():
    convert = OdometryConverter(Odometry(), mount_matrix(Mount(x=0.5)))
    assert convert(odometry(2, 1), 0, 0).pose == pytest.approx((1.5, 0, 0))


def test_odometry_whose_pose_is_never_filled_gives_its_twist():
    convert = OdometryConverter(Odometry(), np.eye(4))
    assert [convert(odometry(0, 1), 0, 0) for _ in range(9)][-1] == OdometryTwist(0, 0, 1, 0, 0)
