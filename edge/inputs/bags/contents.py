"""Makes a first pass over a bag, to find which sensors it has and where they are mounted."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from edge.inputs.bags.records import Topic
from edge.inputs.bags.storage import Storage
from edge.inputs.clock import MAX_LAG_S
from edge.inputs.frames import FrameTree
from edge.inputs.ros_messages import SENSOR_TYPES, add_transforms

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
MAX_MOVING_TF = 1000  # A mount that is published on /tf shows within this many messages.


@dataclass
class Contents:
    """The contents are what the first pass has found out about a bag."""

    first: dict[Topic, Any] = field(default_factory=dict)  # The first message of each sensor topic.
    frames: FrameTree = field(default_factory=FrameTree)
    # This is True if the bag holds one topic after another, as some converters write it.
    topic_by_topic: bool = False


def read_contents(storage: Storage) -> Contents:
    contents = Contents()
    moving: list[Any] = []
    latest: dict[Topic, float] = {}
    steps_back: Counter[str] = Counter()
    before = -math.inf
    for topic, arrival, data in storage.records(lambda each: each.type in SENSOR_TYPES + TF_TYPES):
        if topic.type in TF_TYPES:
            if "static" in topic.name:
                add_transforms(contents.frames, decode(topic, data))
            elif len(moving) < MAX_MOVING_TF:
                moving.append(decode(topic, data))
            if "static" not in topic.name:  # It may be the odometry.
                steps_back["file"] += arrival < before - MAX_LAG_S
                before = arrival
            continue
        if topic not in contents.first and (message := decode(topic, data)):
            contents.first[topic] = message
        steps_back["file"] += arrival < before - MAX_LAG_S
        steps_back["topic"] += arrival < latest.get(topic, arrival) - MAX_LAG_S
        before = latest[topic] = arrival
    for message in moving:
        add_transforms(contents.frames, message)
    contents.topic_by_topic = steps_back["file"] > 0 and steps_back["topic"] == 0
    return contents


def decode(topic: Topic, data: bytes) -> Any:
    """Returns the message, or None if it is damaged."""
    types = _types(topic.ros1)
    name = TF_TYPES[0] if topic.type in TF_TYPES else topic.type
    try:
        return types.deserialize_ros1(data, name) if topic.ros1 else types.deserialize_cdr(data, name)
    except (SerdeError, AssertionError, ValueError, IndexError, TypeError):
        return None


@cache
def _types(ros1: bool) -> Typestore:
    """Returns the standard message definitions.

    They have not changed between releases, so a bag's own are unused.
    """
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if TF_TYPES[0] not in types.types:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPES[0]))
    return types
