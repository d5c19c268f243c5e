"""When the result of a request reaches the localizer.

A search can take seconds, so the pose must not wait for it: the localizer submits a request, carries on, and
asks for the result with each later scan. There is one request at a time.
"""

from typing import Protocol

from edge.relocalization.places import Request, Result, answer

DELAY_S = 0.2  # Of measurement time. A search of an office floor or a small hall takes less.


class Searches(Protocol):
    def submit(self, request: Request) -> None:
        """Replaces the request before, whose result is then never given."""

    def take(self, time: float) -> Result | None:
        """The result of the last request, once, if it is there by the scan of this time."""


class DelayedSearches:
    """Answers on the caller's thread, a fixed measurement time after the request, so that a run repeats."""

    def __init__(self) -> None:
        self._request: Request | None = None

    def submit(self, request: Request) -> None:
        self._request = request

    def take(self, time: float) -> Result | None:
        if self._request is None or abs(time - self._request.time) < DELAY_S:
            return None
        request, self._request = self._request, None
        return answer(request)
