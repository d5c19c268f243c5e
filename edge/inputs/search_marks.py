"""Says at which scan a live run took the result of each search, so that a replay can do the same.

On a vehicle a search runs beside the scans, and takes as long as the computer needs. That does not follow
from the measurements. So a bag that the agent writes has a file of marks beside it, one JSON object a line.
docs/live.md describes the fields.
"""

import json
import logging
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from edge.localizer import DelayedSearches, Request, Result, answer
from fleet.errors import InputError

FILE_NAME = "searches.jsonl"
SAME_TIME_S = 1e-5  # A bag gives a time back this exactly, and a sensor's times are ten times as far apart.

log = logging.getLogger(__name__)


class SearchMark(BaseModel):
    """One request of a live run, and how it ended. Times are the measurements'."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal[1] = 1
    asked: float  # The time of the scan that made the request.
    until: float  # The time of the last scan that looked for its result.
    scans: int = Field(ge=0)  # So many scans looked for it.
    taken: bool  # The last of them took it. Otherwise the request was replaced, or the run ended.

    def line(self) -> str:
        return json.dumps(self.model_dump()) + "\n"


def read_marks(recording: Path) -> list[SearchMark]:
    """Returns the marks of a bag's folder, or of a file in it. Most recordings have none."""
    path = (recording if recording.is_dir() else recording.parent) / FILE_NAME
    if not path.is_file():
        return []
    try:
        *lines, _ = path.read_bytes().split(b"\n")  # A power cut may leave the last line unfinished.
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a recording that you may read") from None
    marks = []
    for number, line in enumerate(lines, 1):
        try:
            marks.append(SearchMark.model_validate_json(line))
        except ValidationError:
            log.warning(
                "%s: line %d is damaged, or from a newer fleetloc; from there the replay may differ from the "
                "live run",
                *(path, number),
            )
            break
    return marks


class MarkedSearches:
    """Answers each request at the scan at which the live run took its result.

    A request without a mark is answered as in a plain replay. That is so for every request of other
    recordings, and where another map or start leads a replay away from the live run.
    """

    def __init__(self, marks: Iterable[SearchMark]) -> None:
        self._marks, self._plain = deque(marks), DelayedSearches()
        self._marked: tuple[Request, SearchMark] | None = None
        self._scans = 0

    def submit(self, request: Request) -> None:
        self._plain, self._marked, self._scans = DelayedSearches(), None, 0
        self._plain.submit(request)
        while self._marks and self._marks[0].asked < request.time - SAME_TIME_S:
            self._marks.popleft()
        if self._marks and self._marks[0].asked < request.time + SAME_TIME_S:
            self._marked = request, self._marks.popleft()

    def take(self, time: float) -> Result | None:
        if self._marked is None:
            return self._plain.take(time)
        (request, mark), self._scans = self._marked, self._scans + 1
        if mark.taken and self._scans >= mark.scans:
            self._plain, self._marked = DelayedSearches(), None
            return answer(request)
        return self._plain.take(time) if self._scans > mark.scans else None
