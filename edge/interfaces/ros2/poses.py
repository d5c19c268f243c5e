"""Publishes each estimate: as a pose, as odometry, and on tf."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from edge.estimate import Estimate
from edge.interfaces.ros2 import qos
from edge.interfaces.ros2.fields import set_header, set_planar_pose
from edge.interfaces.ros2.odom_frame import MAX_GAP_S, OwnOdometry
from edge.interfaces.ros2.parameters import Parameters
from edge.interfaces.ros2.sensors import Sensors
from edge.measurements import Measurement, OdometryPose, OdometryTwist, Wheels
from fleet.geometry import Pose

if TYPE_CHECKING:
    from edge.interfaces.ros2.tf import Tf

# Where an estimate's six covariances stand in ROS's 6 x 6, above the diagonal and below it.
_PLANAR_COVARIANCE = np.array([(0, 1, 5, 7, 11, 35), (0, 6, 30, 7, 31, 35)])
_POSITION_VARIANCES = (0, 7)
_UNSURE_VARIANCE_M2 = 25.0  # Nobody drives on a pose that is good to 5 m.


class Poses:
    """This publishes estimates.

    Each message is made once and filled anew, since making one costs more than sending it.
    """

    def __init__(self, node: Any, parameters: Parameters, sensors: Sensors, tf: "Tf | None") -> None:
        self._node, self._parameters, self._sensors, self._tf = node, parameters, sensors, tf
        self._pose, self._odometry = PoseWithCovarianceStamped(), Odometry()
        self._poses = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", qos.LATCHED_LAST)
        # Otherwise robot_localization may be running, and it owns this topic.
        if parameters.odom_tf_broadcast:
            self._odometries = node.create_publisher(Odometry, "odometry/filtered", qos.RELIABLE)
        self._own_odometry = OwnOdometry()
        self._odometry_time = -math.inf

    def publish(self, estimate: Estimate, measurement: Measurement, stamp_ns: int) -> None:
        """Publishes the estimate for a measurement, under that measurement's stamp."""
        if stamp_ns <= 0:
            stamp_ns = self._node.get_clock().now().nanoseconds
        self._send_pose(estimate, stamp_ns)
        is_odometry = isinstance(measurement, OdometryPose | OdometryTwist | Wheels)
        if is_odometry:
            self._odometry_time = estimate.time
            if self._parameters.odom_tf_broadcast:
                self._send_odometry(self._own_odometry.follow(measurement, estimate), estimate, stamp_ns)
        if self._tf is None:
            return
        if not estimate.state.is_drivable:
            self._tf.withhold()
        # A scan is often ahead of the odometry, and then the pose holds a guess at the travel since.
        elif is_odometry or estimate.time - self._odometry_time > MAX_GAP_S:
            self._tf.place(stamp_ns, estimate.pose)

    def _send_pose(self, estimate: Estimate, stamp_ns: int) -> None:
        set_header(self._pose, stamp_ns, self._parameters.global_frame_id)
        body = self._pose.pose
        set_planar_pose(body.pose.position, body.pose.orientation, estimate.pose)
        body.covariance[_PLANAR_COVARIANCE] = estimate.covariance
        if not estimate.state.is_drivable:  # The message has no other way to say so.
            for index in _POSITION_VARIANCES:
                body.covariance[index] = max(body.covariance[index], _UNSURE_VARIANCE_M2)
        self._poses.publish(self._pose)

    def _send_odometry(self, odom_from_base: Pose, estimate: Estimate, stamp_ns: int) -> None:
        if self._tf:
            self._tf.send_odometry(stamp_ns, odom_from_base)
        message, twist = self._odometry, self._odometry.twist.twist
        set_header(message, stamp_ns, self._parameters.odom_frame_id)
        message.child_frame_id = self._sensors.base
        set_planar_pose(message.pose.pose.position, message.pose.pose.orientation, odom_from_base)
        twist.linear.x, twist.linear.y, twist.angular.z = estimate.twist
        self._odometries.publish(message)
