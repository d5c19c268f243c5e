"""Declares the node's ROS parameters. Those that AMCL has too keep its names and defaults."""

from typing import Any, NamedTuple

from rcl_interfaces.msg import ParameterDescriptor

from fleet.errors import InputError

MAX_TRANSFORM_TOLERANCE_S = 10.0  # A correction takes this long to reach those who ask for the present.


class Parameters(NamedTuple):
    """These are the node's ROS parameters, with their defaults."""

    global_frame_id: str = "map"
    odom_frame_id: str = "odom"
    base_frame_id: str = ""  # Empty: the vehicle file's, else as tf and the odometry show it.
    tf_broadcast: bool = True
    odom_tf_broadcast: bool = False
    transform_tolerance: float = 1.0


def declare_parameters(node: Any) -> Parameters:
    values: dict[str, Any] = {}
    for name, default in Parameters()._asdict().items():
        # With dynamic typing, ROS takes 1 for 1.0.
        value = node.declare_parameter(
            name, default, ParameterDescriptor(read_only=True, dynamic_typing=True)
        ).value
        if type(value) is not type(default) and (type(value), type(default)) != (int, float):
            raise InputError(f"the parameter {name} is {value!r}; give a value like {default!r}")
        values[name] = value.strip("/") if isinstance(value, str) else value
    given = Parameters(**values)
    if not 0 <= given.transform_tolerance <= MAX_TRANSFORM_TOLERANCE_S:
        raise InputError(
            f"transform_tolerance is {given.transform_tolerance}; give 0 to {MAX_TRANSFORM_TOLERANCE_S:g} s"
        )
    frames = given.global_frame_id, given.odom_frame_id, given.base_frame_id
    if not all(frames[:2]) or len(set(frames)) < len(frames):
        raise InputError(f"the global, odom and base frames are {frames}; give each a name of its own")
    return given
