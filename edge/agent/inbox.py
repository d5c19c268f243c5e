"""Passes commands from the sender's thread to the pose thread, and their answers back."""

import time
from collections import deque
from collections.abc import Callable

from fleet.wire.commands import Command, Confirmation, Result

_REMEMBERED = 1000  # Far more commands than are sent within the longest life of one.
_MAX_WAITING = 16  # The server repeats a command that finds no room.


class Inbox:
    """The inbox queues the server's commands, and makes sure that each is obeyed only once."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.answers: deque[Confirmation] = deque(maxlen=_REMEMBERED)  # To be sent.
        self._clock = clock
        self._waiting: deque[tuple[Command, float]] = deque()
        self._seen: deque[str] = deque(maxlen=_REMEMBERED)
        self._answered: deque[Confirmation] = deque(maxlen=_REMEMBERED)

    def receive(self, command: Command) -> None:
        """Queues a command, on the sender's thread.

        A repeat gets the earlier answer again, if there is one yet.
        """
        if command.id in self._seen:
            self.answers.extend(each for each in self._answered.copy() if each.id == command.id)
        elif len(self._waiting) < _MAX_WAITING:
            self._seen.append(command.id)
            self._waiting.append((command, self._clock() + command.ttl_s))

    def run_pending(self, obey: Callable[[Command], Result]) -> None:
        """Obeys the waiting commands that have not expired, on the pose thread."""
        while self._waiting:
            command, expires_s = self._waiting.popleft()
            result = obey(command) if self._clock() <= expires_s else Result.EXPIRED
            answer = Confirmation(id=command.id, result=result)
            self._answered.append(answer)
            self.answers.append(answer)
