"""Finds odometry that a bag holds only in tf, as the transform from an `odom` frame to the vehicle's."""

import logging
from typing import Any, NamedTuple

from edge.inputs.bags.contents import TF_TYPES, Contents, decode
from edge.inputs.bags.records import Topic
from edge.inputs.bags.storage import Storage
from edge.inputs.ros_messages import link_of, planar_values

log = logging.getLogger(__name__)


class TfOdometry(NamedTuple):
    """This names the tf topic that carries the odometry, and holds its first transform."""

    topic: Topic
    first: Any


def find_tf_odometry(
    storage: Storage, contents: Contents, frame: str, *, is_named: bool
) -> TfOdometry | None:
    """Returns the link above the vehicle's `frame` that is its odometry.

    A link that never changes is a placeholder, and would say that the vehicle stands still. One whose parent
    is not named like `odom` is as often a localizer's or the truth. Either takes the vehicle file's word.
    """
    above = contents.frames.links_above(frame)
    usual = [(parent, child) for parent, child in above if "odom" in parent.rpartition("/")[2].lower()]
    links = usual[:1] or above
    found = _nearest(storage, links, must_move=not (usual and is_named)) if links else None
    if found and not (usual or is_named):
        log.warning(
            "%s: has no odometry; if tf's %s to %s comes from the wheels, set odometry.topic: %s",
            *(storage.path, *link_of(found.first), found.topic.name),
        )
        return None
    return found


def transforms_in(topic: Topic, data: bytes, link: tuple[str, str]) -> list[Any]:
    """Returns a tf message's transforms of one link. Most messages have none, and are not even decoded."""
    message = decode(topic, data) if all(name.encode() in data for name in link) else None
    return [each for each in message.transforms if link_of(each) == link] if message else []


def _nearest(storage: Storage, links: list[tuple[str, str]], *, must_move: bool) -> TfOdometry | None:
    first: dict[tuple[str, str], TfOdometry] = {}
    moving: set[tuple[str, str]] = set()
    for topic, _, data in storage.records(lambda each: each.type in TF_TYPES and "static" not in each.name):
        for link in set(links) - moving:
            for each in transforms_in(topic, data, link):
                start = first.setdefault(link, TfOdometry(topic, each)).first
                if not must_move or planar_values(each) != planar_values(start):
                    moving.add(link)
        if links[0] in moving:
            break
    return next((first[each] for each in links if each in moving), None)
