"""Assembles the ROS node, which gives the pose thread measurements and publishes its estimates."""

import gc
import importlib.util
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import rclpy
from rclpy.exceptions import NameValidationException, ParameterException
from rclpy.signals import SignalHandlerOptions

from edge.estimate import Estimate
from edge.interfaces.ros2.arrivals import Arrivals
from edge.interfaces.ros2.diagnostics import Diagnostics
from edge.interfaces.ros2.grid import Grid
from edge.interfaces.ros2.listener import Listener, Received
from edge.interfaces.ros2.parameters import declare_parameters
from edge.interfaces.ros2.poses import Poses
from edge.interfaces.ros2.sensors import Sensors
from edge.measurements import Measurement
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.vehicle import Laser, VehicleSettings

log = logging.getLogger(__name__)


class Node:
    """The node is for one thread, which answers each measurement before it receives the next."""

    def __init__(self, node: Any, settings: VehicleSettings, stack: ExitStack) -> None:
        self._name = node.get_fully_qualified_name()
        parameters = declare_parameters(node)
        has_tf = importlib.util.find_spec("tf2_msgs") is not None
        sensors = Sensors(settings, parameters.base_frame_id, has_tf=has_tf)
        arrivals = stack.enter_context(closing(Arrivals(node)))
        self._tf = None
        if has_tf:
            from edge.interfaces.ros2.tf import Tf

            self._tf = Tf(node, arrivals, parameters, sensors)
        else:
            log.warning(
                "tf is off, as tf2_msgs is not installed: no transform is published, "
                "and mounts come from the vehicle file alone"
            )
        self._poses = Poses(node, parameters, sensors, self._tf)
        self.grid = stack.enter_context(closing(Grid(node, parameters.global_frame_id)))
        self._diagnostics = stack.enter_context(closing(Diagnostics(node, sensors, self._tf)))
        self._listener = Listener(node, arrivals, sensors, parameters.global_frame_id)
        self._heard: Received | None = None
        # Scans bear their topic's name after remapping, and the localizer looks up their delay by that.
        lasers = [_remapped(node, each) if each.delay_s else each for each in settings.lasers]
        self.settings = settings.model_copy(update={"lasers": lasers})

    def listen(self) -> None:
        """Subscribes to the sensors. Until now only an initial pose and tf_static have been kept."""
        gc.freeze()  # A full collection over all that was imported would hold up several poses.
        if self._tf:
            self._tf.listen(self._listener.on_transform)
        self._listener.listen()
        self._diagnostics.is_ready = True
        print(f"{self._name}: ready for sensors", flush=True)

    def receive(self, timeout_s: float) -> Measurement | Pose | None:
        """Returns a measurement or an initial pose. It may return None before the timeout."""
        item = self._listener.receive(timeout_s)
        if not isinstance(item, Received):
            return item
        self._heard = item
        return item.measurement

    def publish(self, estimate: Estimate) -> None:
        """Publishes the estimate that answers the last measurement."""
        if self._heard:
            self._poses.publish(estimate, *self._heard)
            self._diagnostics.observe(estimate)


def _remapped(node: Any, laser: Laser) -> Laser:
    if laser.topic and (topic := node.resolve_topic_name(laser.topic)).strip("/") != laser.topic.strip("/"):
        return laser.model_copy(update={"topic": topic})
    return laser


@contextmanager
def open_node(settings: VehicleSettings, ros_arguments: Sequence[str]) -> Iterator[Node]:
    with ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        try:
            rclpy.init(args=["fleetloc", *ros_arguments], signal_handler_options=SignalHandlerOptions.NO)
            ros_node = rclpy.create_node("fleetloc")
            stack.callback(ros_node.destroy_node)
            node = Node(ros_node, settings, stack)
        except (RuntimeError, ValueError, NameValidationException, ParameterException) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"ROS 2 refuses: {cause}; check --ros-args and the vehicle file's topics"
            ) from None
        yield node
