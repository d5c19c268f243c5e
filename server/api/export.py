"""Whole lists as files. They are read a page at a time, so a slow download holds no database connection."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

from fastapi.responses import StreamingResponse

from fleet.spreadsheet import inert

PAGE_ROWS = 5000

Rows = list[dict[str, Any]]


def all_pages(read: Callable[[Any, int], Rows], cursor: float | None, key: str) -> Iterator[Rows]:
    """`read` takes a cursor and a limit. The first page is read at once, while a failure can get a status."""

    def onward(rows: Rows) -> Iterator[Rows]:
        yield rows
        while len(rows) == PAGE_ROWS:
            rows = read(rows[-1][key], PAGE_ROWS)
            yield rows

    return onward(read(cursor, PAGE_ROWS))


def as_csv(name: str, columns: Sequence[str], pages: Iterable[Rows]) -> StreamingResponse:
    lines = (_csv_lines([_cell(row[column]) for column in columns] for row in rows) for rows in pages)
    return _file(f"{name}.csv", "text/csv", chain([_csv_lines([columns])], lines))


def as_tum(name: str, pages: Iterable[Rows]) -> StreamingResponse:
    return _file(f"{name}.tum", "text/plain", ("".join(map(_tum_row, rows)) for rows in pages))


def _tum_row(pose: dict[str, Any]) -> str:
    half = pose["yaw"] / 2
    return "{t:.6f} {x:.6f} {y:.6f} 0 0 0 {:.8f} {:.8f}\n".format(math.sin(half), math.cos(half), **pose)


def _cell(value: object) -> object:
    return inert(value) if isinstance(value, str) else value


def _csv_lines(rows: Iterable[Sequence[object]]) -> str:
    lines = io.StringIO()
    csv.writer(lines).writerows(rows)
    return lines.getvalue()


def _file(name: str, media_type: str, pieces: Iterable[str]) -> StreamingResponse:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(pieces, media_type=media_type, headers=headers)
