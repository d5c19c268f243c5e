"""Sends whole lists as CSV or TUM files, page by page, so a slow download holds no database connection."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, TypeVar

from fastapi.responses import StreamingResponse

from fleet.spreadsheet import inert
from server.store.poses import TrackPose

PAGE_ROWS = 5000

_Record = TypeVar("_Record")


def all_pages(
    read: Callable[[Any, int], list[_Record]], cursor: float | None, key: str
) -> Iterator[list[_Record]]:
    """Yields every page that `read(cursor, limit)` returns. `key` is the field that is the next cursor.

    The first page is read at once, while a failure can still change the response's status.
    """

    def onward(rows: list[_Record]) -> Iterator[list[_Record]]:
        yield rows
        while len(rows) == PAGE_ROWS:
            rows = read(getattr(rows[-1], key), PAGE_ROWS)
            yield rows

    return onward(read(cursor, PAGE_ROWS))


def as_csv(
    name: str,
    columns: Sequence[str],
    pages: Iterable[list[_Record]],
    cells: Callable[[_Record], Mapping[str, object]],
) -> StreamingResponse:
    """Returns a CSV download. `cells` gives a record's values by column."""
    lines = (_csv_lines([_cell(row[key]) for key in columns] for row in map(cells, page)) for page in pages)
    return _file(f"{name}.csv", "text/csv", chain([_csv_lines([columns])], lines))


def as_tum(name: str, pages: Iterable[list[TrackPose]]) -> StreamingResponse:
    return _file(f"{name}.tum", "text/plain", ("".join(map(_tum_row, rows)) for rows in pages))


def _tum_row(pose: TrackPose) -> str:
    half = pose.yaw / 2
    return f"{pose.t:.6f} {pose.x:.6f} {pose.y:.6f} 0 0 0 {math.sin(half):.8f} {math.cos(half):.8f}\n"


def _cell(value: object) -> object:
    return inert(value) if isinstance(value, str) else value


def _csv_lines(rows: Iterable[Sequence[object]]) -> str:
    lines = io.StringIO()
    csv.writer(lines).writerows(rows)
    return lines.getvalue()


def _file(name: str, media_type: str, pieces: Iterable[str]) -> StreamingResponse:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(pieces, media_type=media_type, headers=headers)
