"""Hands on the messages of all topics in their order of arrival.

rclpy's executor takes one message of each topic in turn, so after a slow scan the filter would meet them
in an order that no replay repeats. It also builds a wait set anew for every message.
"""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.subscription import Subscription

Handler = Callable[[Any, float], None]  # Takes a message, and the seconds for which it has queued.

_SERVE_EVERY_S = 0.1  # Quick enough for `ros2 param`.


class _Arrival(NamedTuple):
    """An arrival is a message that waits for its handler, with the times when it was received and sent."""

    received_ns: int  # 0 if the middleware does not note it.
    sent_ns: int
    handler: Handler
    message: Any


class _TakenByUs(ReentrantCallbackGroup):  # type: ignore[misc]
    """Subscriptions that the executor must leave alone: on Humble it drops a message's time of arrival."""

    def can_execute(self, entity: object) -> bool:
        return not isinstance(entity, Subscription)  # It still serves their warnings of a wrong QoS.


class Arrivals:
    """This stands in for rclpy's executor. It runs all callbacks on the thread that calls `handle_next`."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._taken: list[_Arrival] = []
        self._ordered: deque[_Arrival] = deque()
        self._ours: set[Any] = set()
        self._group = _TakenByUs()
        self._wait_set: Any = None
        self._room = 0  # for subscriptions, in the wait set
        self._serve_due_s = 0.0
        self._executor = SingleThreadedExecutor()  # For the node's parameter services.
        self._executor.add_node(node)

    @property
    def has_backlog(self) -> bool:
        return bool(self._ordered)

    def subscribe(self, kind: type, topic: str, profile: Any, handler: Handler) -> Any:
        def keep(message: Any, info: dict[str, Any]) -> None:
            self._taken.append(
                _Arrival(info["received_timestamp"], info["source_timestamp"], handler, message)
            )

        subscription = self._node.create_subscription(kind, topic, keep, profile, callback_group=self._group)
        self._ours.add(subscription)
        return subscription

    def handle_next(self, timeout_s: float) -> None:
        if not self._ordered:
            if time.monotonic() >= self._serve_due_s:
                self._serve_due_s = time.monotonic() + _SERVE_EVERY_S
                self._executor.spin_once(0)
            if self._take_ready(0 if self._taken else timeout_s):
                self._take_ready(0)  # What came meanwhile may be older than the last one taken.
            self._ordered.extend(sorted(self._taken, key=lambda each: each.received_ns or each.sent_ns))
            self._taken.clear()
        if self._ordered:
            received_ns, _, handler, message = self._ordered.popleft()
            handler(message, max(0.0, time.time() - received_ns * 1e-9) if received_ns else 0.0)

    def close(self) -> None:
        self._wait_set = None
        self._executor.shutdown()

    def _take_ready(self, timeout_s: float) -> bool:
        """Waits for messages and takes all that are ready, with the calls that `rclpy.wait_for_message`
        makes.
        """
        subscriptions = list(self._node.subscriptions)
        if len(subscriptions) > self._room:
            self._room = len(subscriptions)
            self._wait_set = rclpy_implementation.WaitSet(
                self._room, 0, 0, 0, 0, 0, self._node.context.handle
            )
        self._wait_set.clear_entities()
        for each in subscriptions:
            self._wait_set.add_subscription(each.handle)
        self._wait_set.wait(round(timeout_s * 1e9))
        ready = self._wait_set.get_ready_entities("subscription")
        for each in subscriptions if ready else ():
            if each.handle.pointer in ready:
                self._take_all(each)
        return bool(ready)

    def _take_all(self, subscription: Any) -> None:
        for _ in range(subscription.qos_profile.depth):  # Bounded, or a flood would starve the other topics.
            taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                return
            # The one that is not ours is rclpy's own, to /clock, and wants the message alone.
            subscription.callback(*(taken if subscription in self._ours else taken[:1]))
