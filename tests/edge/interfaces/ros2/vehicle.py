"""The other nodes of a vehicle: they play a bag to `fleetloc ros`, and keep all that it publishes."""

import math
import time
from collections import defaultdict

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.experimental import EventsExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import LaserScan

from edge.inputs.bags.contents import decode
from edge.inputs.bags.storage import Storage
from edge.interfaces.ros2 import qos
from edge.interfaces.ros2.fields import planar_pose, set_header, set_planar_pose, stamp_ns_of

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

PATIENCE_S = 400  # Only ends a run that has already failed, and leaves time to compile.
TRAILING_S = 0.5  # Far longer than a pose is ahead of its transforms and its odometry.
SILENCE_S = 0.1
SENSORS = {"/scan": LaserScan, "/odom": Odometry}


def read_bag(bag):
    """The topic, time of arrival and message of each record that the node can use."""
    wanted = [*SENSORS, *(["/tf", "/tf_static"] if TFMessage else [])]
    return [
        (topic.name, arrival_s, _message(topic, data))
        for topic, arrival_s, data in Storage(bag).records(lambda each: each.name in wanted)
    ]


def _message(topic, data):
    if topic.name in SENSORS:
        return deserialize_message(bytes(data), SENSORS[topic.name])
    message = TFMessage()
    message.transforms = [_transform(each) for each in decode(topic, data).transforms]
    return message


def _transform(recorded):
    stamped = TransformStamped(child_frame_id=recorded.child_frame_id)
    set_header(stamped, stamp_ns_of(recorded), recorded.header.frame_id)
    for part, axes in (("translation", "xyz"), ("rotation", "xyzw")):
        for axis in axes:
            setattr(getattr(stamped.transform, part), axis, getattr(getattr(recorded.transform, part), axis))
    return stamped


def _row(message, place, turn):
    return [stamp_ns_of(message), *planar_pose(place, turn)]


class Vehicle:
    """`process` is the node's. `topics` adds inputs, or changes the topic and type of one."""

    def __init__(self, process, namespace="", topics=None):
        self.process, self.node = process, rclpy.create_node("vehicle", namespace=namespace)
        self.heard, self.delays_s = defaultdict(list), []
        self._played_s = -math.inf
        self._executor = EventsExecutor()
        self._executor.add_node(self.node)
        inputs = {"/scan": ("scan", LaserScan), "/odom": ("odom", Odometry)} | (topics or {})
        self.publishers = {
            name: self.node.create_publisher(kind, topic, qos_profile_sensor_data)
            for name, (topic, kind) in inputs.items()
        }
        self._initial_pose = self.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 10)
        self._keep("amcl_pose", PoseWithCovarianceStamped, qos.LATCHED)
        self._keep("odometry/filtered", Odometry, qos.RELIABLE)
        self._keep("/diagnostics", DiagnosticArray, qos.RELIABLE)
        if TFMessage:
            self.publishers["/tf"] = self.node.create_publisher(TFMessage, "/tf", qos.RELIABLE)
            self.publishers["/tf_static"] = self.node.create_publisher(TFMessage, "/tf_static", qos.LATCHED)
            self._keep("/tf", TFMessage, qos.RELIABLE)

    def _keep(self, topic, kind, profile):
        self.node.create_subscription(kind, topic, self.heard[topic].append, profile)

    def wait(self, is_done):
        deadline_s = time.monotonic() + PATIENCE_S
        while not is_done():
            assert self.process.poll() is None, "the node ended"
            assert time.monotonic() < deadline_s, self.statuses()
            self._executor.spin_once(0.05)

    def statuses(self):
        return {each.name: each.message for last in self.heard["/diagnostics"][-1:] for each in last.status}

    def next_statuses(self):
        """It also gives what was sent before the time to arrive."""
        count = len(self.heard["/diagnostics"])
        self.wait(lambda: len(self.heard["/diagnostics"]) > count)
        return self.statuses()

    def connect(self):
        """Waits until the node listens. The map is asked for late, on purpose."""
        # Our own subscription to /tf counts too.
        listeners = {each: 1 + (name == "/tf") for name, each in self.publishers.items()}
        self.wait(lambda: all(each.get_subscription_count() >= count for each, count in listeners.items()))
        self._keep("map", OccupancyGrid, qos.LATCHED)
        self.wait(lambda: self.heard["map"])
        self.next_statuses()

    def send_pose(self, pose, frame="map"):
        message = PoseWithCovarianceStamped()
        set_header(message, 0, frame)
        set_planar_pose(message.pose.pose.position, message.pose.pose.orientation, pose)
        self.wait(self._initial_pose.get_subscription_count)
        self._initial_pose.publish(message)

    def send_mounts(self, records):
        for topic, _, message in records:
            if topic == "/tf_static":
                self.publishers[topic].publish(message)

    def play(self, records, speed=math.inf, *, looped=False):
        """Each measurement waits for its pose, so that a busy computer loses none.

        When a bag has `looped`, each sensor's first stamp looks like a bad one, and may get no pose.
        """
        unanswered = set(SENSORS) if looped else set()
        poses, began_s = self.heard["amcl_pose"], time.perf_counter()
        heard_s = records[0][1]
        for topic, arrival_s, message in records:
            if topic in SENSORS:  # A leap of the stamps is believed only after a real silence.
                time.sleep(
                    arrival_s - heard_s if speed == math.inf and arrival_s - heard_s > SILENCE_S else 0
                )
                heard_s = arrival_s
            # Not asleep, or the transforms that came meanwhile would be read in the scan's time.
            while (left_s := began_s + (arrival_s - records[0][1]) / speed - time.perf_counter()) > 0:
                self._executor.spin_once(left_s)
            count, sent_s = len(poses), time.perf_counter()
            if topic != "/tf_static":
                self.publishers[topic].publish(message)
            if topic in unanswered:
                unanswered.remove(topic)
                self._executor.spin_once(0.1)
            elif topic in SENSORS:
                self.wait(lambda count=count: len(poses) > count)
            if topic == "/scan":
                self.delays_s.append(time.perf_counter() - sent_s)
        self._played_s = time.monotonic()

    def report(self):
        """A track is rows of the stamp in nanoseconds, x, y and yaw."""
        self.wait(lambda: time.monotonic() > self._played_s + TRAILING_S)  # A status may be due at once.
        statuses, links = self.next_statuses(), defaultdict(list)
        for message in self.heard["/tf"]:
            for each in message.transforms:
                row = _row(each, each.transform.translation, each.transform.rotation)
                links[f"{each.header.frame_id} {each.child_frame_id}"].append(row)
        tracks = {
            topic: [
                _row(each, each.pose.pose.position, each.pose.pose.orientation) for each in self.heard[topic]
            ]
            for topic in ("amcl_pose", "odometry/filtered")
        }
        twists = [each.twist.twist for each in self.heard["odometry/filtered"]]
        return tracks | {
            "tf": links,
            "speeds": [(each.linear.x, each.linear.y, each.angular.z) for each in twists],
            "covariance": self.heard["amcl_pose"][-1].pose.covariance.tolist(),
            "variances": [each.pose.covariance[0] for each in self.heard["amcl_pose"]],
            "walls": self._walls(),
            "statuses": statuses,
            # On a busy computer the last status may already say that the sensors are silent.
            "states": [each.status[0].message for each in self.heard["/diagnostics"]],
            "pose_values": [
                {each.key: each.value for each in heard.status[0].values}
                for heard in self.heard["/diagnostics"]
            ],
            "delays_s": list(self.delays_s),
        }

    def _walls(self):
        grid = self.heard["map"][0]
        rows, columns = np.divmod(np.flatnonzero(np.array(grid.data) == 100), grid.info.width)
        corner = grid.info.origin.position.x, grid.info.origin.position.y
        return ((np.column_stack([columns, rows]) + 0.5) * grid.info.resolution + corner).tolist()
