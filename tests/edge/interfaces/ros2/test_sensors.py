"""How live topics get their mounts, which needs no ROS."""

import copy

import numpy as np
import pytest

from edge.inputs.bags.contents import read_contents
from edge.inputs.bags.storage import Storage
from edge.interfaces.ros2.sensors import Sensors
from fleet.vehicle import VehicleSettings
from tests.support.ros import BAG


@pytest.fixture(scope="module")
def contents(data):
    return read_contents(Storage(data / BAG))


def first(contents, name):
    return next(message for topic, message in contents.first.items() if topic.name == name)


def test_scans_wait_for_their_mount(contents):
    sensors, scan = Sensors(VehicleSettings()), first(contents, "/scan")
    laser = sensors.sources[0]
    assert [sensors.read(laser, scan, arrival_s) for arrival_s in (0.0, 10.0)] == [[], []]
    assert "no tf from base_link to rplidar_link" in laser.obstacle
    sensors.frames = contents.frames
    (measured,) = sensors.read(laser, scan, 11.0)
    assert measured.geometry.origin == pytest.approx(contents.frames.find("base_link", "rplidar_link")[:2, 3])
    assert not laser.obstacle


def test_where_no_tf_can_come_a_laser_is_taken_to_be_at_the_origin_with_a_warning(contents, caplog):
    sensors = Sensors(VehicleSettings(), has_tf=False)
    (measured,) = sensors.read(sensors.sources[0], first(contents, "/scan"), 0.0)
    assert tuple(measured.geometry.origin) == (0.0, 0.0)
    assert "set its mount" in caplog.text
    assert sensors.sources[0].unplaced_frame == "rplidar_link"


def test_another_sensor_works_without_its_mount_and_takes_it_when_it_comes(contents):
    sensors, message = Sensors(VehicleSettings(), "axle"), first(contents, "/odom")
    odometry = sensors.sources[1]
    assert sensors.read(odometry, message, 0.0) == []
    (before,) = sensors.read(odometry, message, 10.0)
    axle_from_base = np.eye(4)
    axle_from_base[0, 3] = 0.5
    sensors.frames.add("axle", "base_link", axle_from_base)
    sensors.take_late_tf()
    (after,) = sensors.read(odometry, message, 11.0)
    assert before.pose.between(after.pose) == pytest.approx((-0.5, 0.0, 0.0))


def test_a_message_with_a_bad_stamp_is_counted_and_not_answered(contents):
    sensors, scan, times = (
        Sensors(VehicleSettings(), has_tf=False),
        copy.deepcopy(first(contents, "/scan")),
        [],
    )
    for number in range(30):
        scan.header.stamp.sec, scan.header.stamp.nanosec = divmod(
            10**8 * (1000 + number + 10 * (number == 20)), 10**9
        )
        times += [each.time for each in sensors.read(sensors.sources[0], scan, number / 10)]
    assert times == pytest.approx(100 + np.delete(np.arange(30), 20) / 10)
    assert sensors.counters == {"bad_stamps": 1}


def test_odometry_in_millimetres_is_named_and_not_used(contents):
    sensors = Sensors(VehicleSettings(), has_tf=False)
    odometry, message, answers = sensors.sources[1], copy.deepcopy(first(contents, "/odom")), []
    for number in range(10):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(2 * 10**8 * (1000 + number), 10**9)
        message.pose.pose.position.x = 100.0 * number
        answers.append(len(sensors.read(odometry, message, number / 5)))
    assert answers == [1] * 3 + [0] * 7
    assert "500 m/s" in odometry.obstacle
