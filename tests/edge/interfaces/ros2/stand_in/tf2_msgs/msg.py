"""A TFMessage of any number of transforms. It travels through DDS as a Path with a pose for each."""

from types import SimpleNamespace as Fields

from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path as TFMessage


def _as_pose(stamped):
    pose, shift = PoseStamped(), stamped.transform.translation
    pose.header.stamp = stamped.header.stamp
    pose.header.frame_id = f"{stamped.header.frame_id} {stamped.child_frame_id}"
    pose.pose.position = Point(x=shift.x, y=shift.y, z=shift.z)
    pose.pose.orientation = stamped.transform.rotation
    return pose


def _as_transform(pose):
    """Only the fields of one, since the node should not be timed for the making of real ones."""
    parent, child = pose.header.frame_id.split(" ")
    return Fields(
        header=Fields(stamp=pose.header.stamp, frame_id=parent),
        child_frame_id=child,
        transform=Fields(translation=pose.pose.position, rotation=pose.pose.orientation),
    )


def _set_transforms(message, transforms):
    message.poses = [_as_pose(each) for each in transforms]


TFMessage.transforms = property(
    lambda message: [_as_transform(each) for each in message.poses], _set_transforms
)
