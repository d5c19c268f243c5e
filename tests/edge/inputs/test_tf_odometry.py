"""Odometry that a bag holds only in tf."""

import numpy as np
import pytest
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore

from edge.inputs.recording import open_recording
from edge.measurements import OdometryPose
from fleet.errors import InputError
from fleet.vehicle import VehicleSettings
from tests.edge.inputs.test_bags import IMU, message

STORE, TF = get_typestore(Stores.ROS2_HUMBLE), "tf2_msgs/msg/TFMessage"


def bag(folder, links):
    """An IMU, and for each parent and child a transform whose x is a function of the step. All come twice."""
    types = STORE.types
    with rosbag2.Writer(folder / "run", version=9) as writer:
        imu, tf = (writer.add_connection(*each, typestore=STORE) for each in (("/imu", IMU), ("/tf", TF)))
        for step in range(20):
            sample, transforms = message(types, IMU, False, 100 + step / 10, 0), []
            for (parent, child), x in links.items():
                shift = types["geometry_msgs/msg/Vector3"](x(step), 0, 0)
                transforms.append(
                    types["geometry_msgs/msg/TransformStamped"](
                        types["std_msgs/msg/Header"](sample.header.stamp, parent),
                        child,
                        types["geometry_msgs/msg/Transform"](shift, sample.orientation),
                    )
                )
            writer.write(imu, 10**8 * (1000 + step), STORE.serialize_cdr(sample, IMU))
            for _ in range(2):
                writer.write(tf, 10**8 * (1000 + step), STORE.serialize_cdr(types[TF](transforms), TF))
    return folder / "run"


def odometry(path, **settings):
    return [
        each for each in open_recording(path, VehicleSettings(**settings)) if isinstance(each, OdometryPose)
    ]


def test_the_link_from_odom_to_the_vehicle_is_taken_and_no_other(tmp_path):
    links = {
        ("map", "odom"): lambda step: -3.0 * step,
        ("odom", "pallet"): lambda step: 7.0 * step,
        ("odom", "base_footprint"): lambda step: 500 + step / 10,
        ("base_footprint", "base_link"): lambda _: 0.25,
    }
    path = bag(tmp_path, links)
    assert [each.pose.x for each in odometry(path)] == pytest.approx(500.25 + np.arange(20) / 10)
    assert not odometry(path, odometry={"enabled": False})


def test_a_transform_that_never_changes_is_no_odometry_unless_asked(tmp_path):
    path = bag(tmp_path, {("odom", "base_link"): lambda _: 0.0})
    assert not odometry(path)
    assert len(odometry(path, odometry={"topic": "/tf"})) == 20
    with pytest.raises(InputError, match="no odometry topic '/agv/tf'"):
        odometry(path, odometry={"topic": "/agv/tf"})


def test_a_frame_of_another_name_is_pointed_out_and_used_only_if_asked(tmp_path, caplog):
    path = bag(tmp_path, {("world", "base_link"): lambda step: step / 10})
    assert not odometry(path)
    assert "if tf's world to base_link comes from the wheels, set odometry.topic: /tf" in caplog.text
    assert len(odometry(path, odometry={"topic": "/tf"})) == 20


def test_a_real_bags_tf_gives_the_poses_of_its_odometry_topic(data):
    path = data / "bags/turtlebot4/take_2_mcap"
    by_topic, by_tf = odometry(path), odometry(path, odometry={"topic": "/tf"})
    stated = {each.stamp: each.pose for each in by_topic}
    misses_m = [each.pose.distance(stated[each.stamp]) for each in by_tf if each.stamp in stated]
    assert len(misses_m) > 0.9 * len(by_topic)
    assert max(misses_m) < 1e-3
