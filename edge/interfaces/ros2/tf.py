"""Reads mounts and odometry from tf, and publishes map to odom. Only this module needs tf2_msgs."""

import logging
import math
from functools import partial
from typing import Any

from geometry_msgs.msg import TransformStamped
from tf2_msgs.msg import TFMessage

from edge.inputs.frames import planar
from edge.inputs.ros_messages import add_transforms, frame_of
from edge.interfaces.ros2 import qos
from edge.interfaces.ros2.arrivals import Arrivals, Handler
from edge.interfaces.ros2.fields import planar_pose, set_header, set_planar_pose, stamp_ns_of
from edge.interfaces.ros2.odom_frame import OdomOnMap
from edge.interfaces.ros2.parameters import Parameters
from edge.interfaces.ros2.sensors import Sensors
from fleet.geometry import Pose

MAX_UNPAIRED = 100  # After this many poses, some seconds' worth, odom to base is reported missing.

log = logging.getLogger(__name__)


class Tf:
    """This is the node's connection to /tf and /tf_static."""

    def __init__(self, node: Any, arrivals: Arrivals, parameters: Parameters, sensors: Sensors) -> None:
        self._arrivals, self._parameters, self._sensors = arrivals, parameters, sensors
        self._pairs = OdomOnMap()
        self._parents: dict[str, str] = {}
        self._child_from_base: dict[str, Pose] = {}
        self._static: dict[str, Any] = {}  # Odom's children, which may come before the base is known.
        self._unpaired = 0
        self._publisher = node.create_publisher(TFMessage, "/tf", qos.RELIABLE)
        self._stamped = TransformStamped()
        self._message = TFMessage()
        arrivals.subscribe(TFMessage, "/tf_static", qos.LATCHED, self._on_static)

    @property
    def obstacle(self) -> str:
        """Says why map to odom is not published though the pose is known. It is empty if all is well."""
        if self._unpaired < MAX_UNPAIRED:
            return ""
        odom, base = self._parameters.odom_frame_id, self._sensors.base or "the base"
        if self._parameters.odom_tf_broadcast:
            return f"no odometry to publish as {odom} to {base}; check its topic"
        return (
            f"no tf from {odom} to {base} at the sensors' stamps; "
            "publish it, or set odom_frame_id or odom_tf_broadcast"
        )

    def listen(self, on_odometry: Handler) -> None:
        """Subscribes to /tf. `on_odometry` gets each transform of odom to base that is not the node's own."""
        self._arrivals.subscribe(TFMessage, "/tf", qos.SENSOR, partial(self._on_moving, on_odometry))

    def send_odometry(self, stamp_ns: int, odom_from_base: Pose) -> None:
        if self._sensors.base:
            self._send(stamp_ns, odom_from_base, self._parameters.odom_frame_id, self._sensors.base)
            self._pairs.add_in_odom(stamp_ns, odom_from_base)

    def place(self, stamp_ns: int, map_from_base: Pose) -> None:
        """Sends map to odom, as soon as odom to base of that stamp is known."""
        if not self._parameters.tf_broadcast:
            return
        for stamped in self._static.values():
            if odom_from_base := self._odom_from_base(stamped):
                self._pairs.fix_in_odom(odom_from_base)
        self._pairs.add_on_map(stamp_ns, map_from_base)
        self._unpaired += 1
        self._send_paired()
        if self._unpaired == MAX_UNPAIRED:
            log.warning("%s", self.obstacle)

    def withhold(self) -> None:
        """Drops the waiting poses. A transform cannot say that it is unreliable, so none is sent."""
        self._pairs.forget_waiting()

    def _on_static(self, message: Any, _: float) -> None:
        self._learn_tree(message)
        for each in message.transforms:
            if frame_of(each) == self._parameters.odom_frame_id:
                self._static[each.child_frame_id] = each

    def _on_moving(self, on_odometry: Handler, message: Any, queued_s: float) -> None:
        self._learn_tree(message)
        if self._parameters.odom_tf_broadcast:
            return
        for each in message.transforms:
            if odom_from_base := self._odom_from_base(each):
                self._pairs.add_in_odom(stamp_ns_of(each), odom_from_base)
                self._send_paired()
                on_odometry(each, queued_s)

    def _learn_tree(self, message: Any) -> None:
        add_transforms(self._sensors.frames, message)
        self._parents.update((each.child_frame_id.strip("/"), frame_of(each)) for each in message.transforms)

    def _odom_from_base(self, stamped: Any) -> Pose | None:
        """Returns odom_from_base if this transform joins odom to the base's branch.

        Odom may have other children.
        """
        child, base = stamped.child_frame_id.strip("/"), self._sensors.base
        if frame_of(stamped) != self._parameters.odom_frame_id or not self._carries(child, base):
            return None
        if child not in self._child_from_base:
            if (found := self._sensors.frames.find(child, base)) is None:
                return None
            self._child_from_base[child] = planar(found)
        odom_from_child = planar_pose(stamped.transform.translation, stamped.transform.rotation)
        if not math.isfinite(sum(odom_from_child)):
            return None
        return odom_from_child.compose(self._child_from_base[child])

    def _carries(self, ancestor: str, frame: str) -> bool:
        for _ in self._parents:  # Bounded, since a faulty tree may hold a loop.
            if frame in (ancestor, ""):
                break
            frame = self._parents.get(frame, "")
        return frame == ancestor

    def _send_paired(self) -> None:
        given = self._parameters
        for stamp_ns, map_from_odom in self._pairs.take():
            self._unpaired = 0
            valid_until_ns = stamp_ns + round(given.transform_tolerance * 1e9)
            self._send(valid_until_ns, map_from_odom, given.global_frame_id, given.odom_frame_id)

    def _send(self, stamp_ns: int, parent_from_child: Pose, parent: str, child: str) -> None:
        stamped = self._stamped
        set_header(stamped, stamp_ns, parent)
        stamped.child_frame_id = child
        set_planar_pose(stamped.transform.translation, stamped.transform.rotation, parent_from_child)
        self._message.transforms = [stamped]
        self._publisher.publish(self._message)
