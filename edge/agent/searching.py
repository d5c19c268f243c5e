"""Runs a live vehicle's searches on a thread of their own, and notes when each result was taken."""

import threading
from collections.abc import Callable

from typing_extensions import Self

from edge.inputs.search_marks import SearchMark
from edge.localizer import DELAY_S, Request, Result, Searches, answer

# The scan that asks for a search has yet to give its pose. The search waits this long, so that the two do not
# take turns at the interpreter.
_HEAD_START_S = 0.005


class SearchThread:
    """A context manager that answers requests on a thread of its own. Neither method waits for a search.

    A result is never given sooner than in a plain replay. So a computer that is quick enough gives the poses
    of a plain replay, and a slower one gives the same result at a later scan.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: Request | None = None  # The thread has not begun on this one.
        self._wanted: Request | None = None
        self._done: tuple[Request, Result | Exception] | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="search", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Waits for a search that is under way, since a kernel cannot be interrupted."""
        with self._changed:
            self._closing.set()
            self._changed.notify()
        self._thread.join()

    def submit(self, request: Request) -> None:
        with self._changed:
            self._waiting = self._wanted = request
            self._changed.notify()

    def take(self, time: float) -> Result | None:
        """Raises what the search raised, as a search on the caller's thread would."""
        done = self._done
        if done is None or done[0] is not self._wanted or abs(time - done[0].time) < DELAY_S:
            return None
        self._wanted = None
        if isinstance(done[1], Exception):
            raise done[1]
        return done[1]

    def _work(self) -> None:
        while request := self._next():
            try:
                self._done = request, answer(request)
            except Exception as error:  # noqa: BLE001 - `take` raises it on the pose thread.
                self._done = request, error

    def _next(self) -> Request | None:
        """Waits for a request. Returns None when it is time to close."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
        if self._closing.wait(_HEAD_START_S):
            return None
        with self._changed:
            request, self._waiting = self._waiting, None
        return request


class NotedSearches:
    """Passes requests on to `searches`, and gives `on_mark` a mark as each one ends."""

    def __init__(self, searches: Searches, on_mark: Callable[[SearchMark], None]) -> None:
        self._searches, self._on_mark = searches, on_mark
        self._request: Request | None = None
        self._scans, self._until = 0, 0.0

    def hand_over(self, searches: Searches) -> Searches:
        """From now on `searches` answers, also the request that is open. Returns the one that did so far."""
        before, self._searches = self._searches, searches
        if self._request:
            self.submit(self._request)
        return before

    def submit(self, request: Request) -> None:
        self._end(taken=False)
        self._request, self._scans, self._until = request, 0, request.time
        self._searches.submit(request)

    def take(self, time: float) -> Result | None:
        self._scans, self._until = self._scans + 1, time
        result = self._searches.take(time)
        if result is not None:
            self._end(taken=True)
        return result

    def _end(self, *, taken: bool) -> None:
        if self._request:
            asked, self._request = self._request.time, None
            self._on_mark(SearchMark(asked=asked, until=self._until, scans=self._scans, taken=taken))
