"""The pairing of poses with odometry, which needs no ROS."""

import math

import numpy as np
import pytest

from edge.estimate import Estimate
from edge.interfaces.ros2.odom_frame import OdomOnMap, OwnOdometry
from edge.measurements import OdometryTwist
from fleet.geometry import Pose
from fleet.states import State

MAP_FROM_ODOM = Pose(30.0, -20.0, 1.0)
MS = 10**6


def in_odom(stamp_ns):
    """On a circle of 1 m, at 1 m/s, through a heading of pi."""
    angle = 2.5 + stamp_ns * 1e-9
    return Pose(math.sin(angle), -math.cos(angle), math.remainder(angle, math.tau))


def paired(order, poses_ns, odometry_ns):
    pairs, poses, odometry, found = OdomOnMap(), iter(poses_ns), iter(odometry_ns), []
    for is_pose in order:
        if is_pose:
            pairs.add_on_map(stamp_ns := next(poses), MAP_FROM_ODOM.compose(in_odom(stamp_ns)))
        else:
            pairs.add_in_odom(stamp_ns := next(odometry), in_odom(stamp_ns))
        found += pairs.take()
    return found


def test_map_to_odom_is_the_same_in_whatever_order_poses_and_odometry_arrive():
    poses_ns, odometry_ns = range(7 * MS, 1900 * MS, 47 * MS), range(0, 2000 * MS, 20 * MS)
    order = [True] * len(poses_ns) + [False] * len(odometry_ns)
    found = paired(order, poses_ns, odometry_ns)
    assert [each.stamp_ns for each in found] == list(poses_ns)
    assert np.array([each.pose for each in found]) == pytest.approx(np.tile(MAP_FROM_ODOM, (41, 1)), abs=1e-3)
    for seed in range(20):
        assert paired(np.random.default_rng(seed).permutation(order), poses_ns, odometry_ns) == found


def test_odometry_is_neither_extrapolated_nor_bridged_over_a_gap():
    poses_ns, odometry_ns = [50 * MS, 150 * MS, 700 * MS, 1300 * MS], [100 * MS, 200 * MS, 1200 * MS]
    found = paired([False] * 3 + [True] * 4, poses_ns, odometry_ns)
    assert [each.stamp_ns for each in found] == [150 * MS]


def test_stamps_rise_unless_the_clock_has_started_again():
    stamps_ns = [9000 * MS, 9100 * MS, 9100 * MS, 9050 * MS, 100 * MS, 200 * MS]
    found = paired([False, True] * 6, stamps_ns, stamps_ns)
    assert [each.stamp_ns for each in found] == [9000 * MS, 9100 * MS, 100 * MS, 200 * MS]


def test_odometry_without_a_pose_is_added_up_from_the_speeds():
    odometry = OwnOdometry()
    estimate = Estimate(0.0, 0.0, 0.0, 0.0, (), (1.0, 0.0, 1.0), State.LOST, 0.0, 0, "", 1.0)
    for time in np.linspace(0, math.pi / 2, 50):
        pose = odometry.follow(OdometryTwist(time, time, 1.0, 0.0, 1.0), estimate)
    assert pose == pytest.approx((1.0, 1.0, math.pi / 2), abs=1e-3)
