"""How the node takes its messages, on the real rclpy."""

import pytest

from fleet.errors import InputError
from tests.support.ros import IsolatedRos

# Humble's executor calls every callback with the message alone. This makes a later rclpy do so too.
AS_ON_HUMBLE = """
import rclpy
from std_msgs.msg import Int32
from edge.interfaces.ros2 import arrivals

arrivals._SERVE_EVERY_S = 0.0
rclpy.init()
node, heard = rclpy.create_node("listener"), []
listener = arrivals.Arrivals(node)
subscription = listener.subscribe(Int32, "count", 100, lambda message, _: heard.append(message.data))
subscription._callback_type = subscription.CallbackType.MessageOnly
publisher = node.create_publisher(Int32, "count", 100)
while not publisher.get_subscription_count():
    listener.handle_next(0.01)
for count in range(20):
    publisher.publish(Int32(data=count))
    while len(heard) <= count:
        listener.handle_next(0.01)
print(heard)
"""


def test_messages_arrive_with_an_executor_that_gives_no_time_of_arrival(tmp_path):
    try:
        ros = IsolatedRos()
    except InputError as error:
        pytest.skip(str(error))
    done = ros.python(tmp_path, "-c", AS_ON_HUMBLE)
    assert done.stdout == f"{list(range(20))}\n", done.stderr
