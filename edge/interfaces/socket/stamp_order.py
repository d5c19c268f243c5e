"""Puts the backlogs of several programs back in the order in which they were measured."""

import math
import threading

MAX_WAIT_S = 1.0  # A program that floods the socket with old stamps only slows the others down.


class StampOrder:
    """This makes each client's thread wait while another client has an older reading at hand.

    If the threads took turns line by line, a slow sensor's backlog would run seconds ahead of a fast one's.
    """

    def __init__(self) -> None:
        self._stamps: dict[object, float] = {}
        self._changed = threading.Condition()

    def wait(self, sender: object, stamp: float) -> None:
        """Waits until no other sender has an older stamp.

        This sender keeps its place until it calls `leave`.
        """
        stamp = -math.inf if math.isnan(stamp) else stamp
        with self._changed:
            self._stamps[sender] = stamp
            self._changed.notify_all()
            self._changed.wait_for(lambda: stamp <= min(self._stamps.values()), MAX_WAIT_S)

    def leave(self, sender: object) -> None:
        with self._changed:
            self._stamps.pop(sender, None)
            self._changed.notify_all()
