"""Subscribes to the sensors and to initial poses."""

import importlib
import logging
import time
from collections import deque
from functools import partial
from typing import Any, NamedTuple

from geometry_msgs.msg import PoseWithCovarianceStamped

from edge.inputs.ros_messages import MESSAGE_TYPES, frame_of
from edge.interfaces.live.intake import given_pose
from edge.interfaces.ros2 import qos
from edge.interfaces.ros2.arrivals import Arrivals
from edge.interfaces.ros2.fields import planar_pose, stamp_ns_of
from edge.interfaces.ros2.sensors import Sensors, Source
from edge.measurements import Measurement
from fleet.errors import InputError
from fleet.geometry import Pose

MAX_QUEUED_S = 1.5  # After a longer stall, catching up matters more than the messages that were missed.
_LOOK_EVERY_S = 0.5  # for a late mount, or a publisher of another type

log = logging.getLogger(__name__)


class Received(NamedTuple):
    """This is a measurement with the exact stamp of its message."""

    measurement: Measurement
    stamp_ns: int  # 0 if it has none.


class Listener:
    """The listener owns the subscriptions.

    Make it after the publishers, whose topics it must not subscribe to.
    """

    def __init__(self, node: Any, arrivals: Arrivals, sensors: Sensors, map_frame: str) -> None:
        self._node, self._arrivals, self._sensors, self._map_frame = node, arrivals, sensors, map_frame
        self._subscriptions: dict[Source, tuple[str, Any]] = {}  # with the type of each
        self._ready: deque[Received | Pose] = deque()
        self._look_due_s = 0.0
        taken = {each.topic_name for each in node.publishers} | {node.resolve_topic_name("initialpose")}
        self._with_topics = [each for each in sensors.sources if not each.is_from_tf]
        for source in self._with_topics:
            topic = source.faults.sensor = node.resolve_topic_name(source.topic)
            if topic in taken:  # It would count a reading twice, or take its own answers for readings.
                raise InputError(
                    f"{topic} is another sensor's topic, or the node's own; name a different one"
                )
            taken.add(topic)
        arrivals.subscribe(PoseWithCovarianceStamped, "initialpose", qos.SENSOR, self._on_pose)

    def listen(self) -> None:
        for source in self._with_topics:
            self._subscribe(source, MESSAGE_TYPES[source.section][0])

    def receive(self, timeout_s: float) -> Received | Pose | None:
        """Returns a measurement or an initial pose, or None after any other message or the timeout."""
        if not self._ready:
            # Not on a ROS timer, which stands still while simulated time does.
            if time.monotonic() >= self._look_due_s:
                self._look_due_s = time.monotonic() + _LOOK_EVERY_S
                self._follow_publishers()
                self._sensors.take_late_tf()
            self._arrivals.handle_next(timeout_s)
        return self._ready.popleft() if self._ready else None

    def on_transform(self, stamped: Any, queued_s: float) -> None:
        """Takes a transform of odom to base, which is the odometry where no topic gives that."""
        if source := self._sensors.source_of_transform(stamped, time.monotonic() - queued_s):
            self._on_message(source, stamped, queued_s)

    def _follow_publishers(self) -> None:
        """Subscribes anew to a topic whose publisher has another type. Only a publisher can tell the type."""
        for source, (kind, subscription) in self._subscriptions.items():
            if subscription.get_publisher_count() or source.is_from_tf:
                continue
            offered = {each.topic_type for each in self._node.get_publishers_info_by_topic(source.topic)}
            if not offered or kind in offered:
                continue
            if usable := offered.intersection(MESSAGE_TYPES[source.section]):
                self._node.destroy_subscription(subscription)
                self._subscribe(source, min(usable))
            else:
                source.block(f"it carries {min(offered)}; name a topic of {MESSAGE_TYPES[source.section][0]}")

    def _subscribe(self, source: Source, kind: str) -> None:
        package, _, name = kind.split("/")
        message_class = getattr(importlib.import_module(f"{package}.msg"), name)
        handler = partial(self._on_message, source)
        source.convert = None
        subscription = self._arrivals.subscribe(message_class, source.topic, qos.SENSOR, handler)
        self._subscriptions[source] = kind, subscription

    def _on_message(self, source: Source, message: Any, queued_s: float) -> None:
        if queued_s > MAX_QUEUED_S and self._arrivals.has_backlog:
            source.faults.note("skipped", "messages come faster than they are used, so skipping old ones")
            return
        stamp_ns = stamp_ns_of(message) if hasattr(message, "header") else 0
        for measurement in self._sensors.read(source, message, time.monotonic() - queued_s):
            self._ready.append(Received(measurement, stamp_ns))

    def _on_pose(self, message: Any, _: float) -> None:
        frame, pose = frame_of(message), message.pose.pose
        if frame not in ("", self._map_frame):
            log.warning("ignoring an initial pose in %r; give it in %s", frame, self._map_frame)
            return
        try:
            self._ready.append(given_pose(*planar_pose(pose.position, pose.orientation)))
        except InputError as error:
            log.warning("ignoring an initial pose: %s", error)
