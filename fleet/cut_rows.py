"""Tells a file that ends in mid-row, where 1234 reads as 12, from a whole one that lacks its line end."""

import logging
import re
import sys
from collections import deque
from collections.abc import Sequence
from itertools import chain, pairwise

KEPT_ROWS = 200  # Enough to show how a file writes its numbers.
FEW_ROWS = 5  # These show a habit: a cell that is always filled, or a counter's pace.
MANY_ROWS = 20  # It takes this many to show how short a number of free length can be.
FAR_SHORTER_CHARS = 3  # Where trailing zeros are dropped, chance makes a number one or two shorter.
PACE_FACTOR = 3  # A counter may move this many times as far as in the rows before.

_FIXED_POINT = re.compile(r"[-+]?\d+(?:[.,](\d*))?")
_INTEGER = re.compile(r"[-+]?\d{1,20}")
_UNFINISHED = re.compile(r"[-+]|[-+]?\d+(?:[.,]|(?:[.,]\d*)?[eE][-+]?)")
_ZERO = re.compile(r"-?0(?:[.,]0)?")

log = logging.getLogger(__name__)


class RowFormat:
    """How the whole rows of a file end. Only a break with that is taken for a cut, so some go unseen."""

    def __init__(self) -> None:
        self._rows: deque[Sequence[str]] = deque(maxlen=KEPT_ROWS)
        self._fewest_cells = self._shortest_end = sys.maxsize

    def note(self, cells: Sequence[str]) -> None:
        self._rows.append(cells)
        if len(cells) < self._fewest_cells:
            self._fewest_cells = len(cells)
        if len(cells[-1]) < self._shortest_end:
            self._shortest_end = len(cells[-1])

    def warn_if_cut(self, cells: Sequence[str], place: str) -> None:
        """For a reader that keeps the row, since a person may have typed it so."""
        if self.looks_cut(cells):
            log.warning(
                "%s, the last, looks cut short at %r; copy the file again, or end the line if it is whole",
                place,
                cells[-1][:40],
            )

    def looks_cut(self, cells: Sequence[str]) -> bool:
        """For a last row that has no line end."""
        if self._rows and len(cells) < self._fewest_cells:
            return True
        end, column = cells[-1], [row[len(cells) - 1] for row in self._rows if len(row) >= len(cells)]
        if not column:
            return False
        if not end:
            return len(column) >= FEW_ROWS and self._shortest_end > 0 and all(column)
        if _UNFINISHED.fullmatch(end):
            return not any(map(_UNFINISHED.fullmatch, column))
        return bool(_FIXED_POINT.fullmatch(end)) and (
            self._lacks_padding(end, column)
            or self._is_far_shorter(end, column)
            or _lacks_a_counters_digits(end, column[-FEW_ROWS:])
        )

    def _lacks_padding(self, end: str, column: list[str]) -> bool:
        """A program that writes 0.250 does not write 0.2. A spreadsheet drops the zeros, and may."""
        counts = {_decimals(each) for each in column if each}
        if len(column) < FEW_ROWS or len(counts) != 1 or (count := counts.pop()) <= _decimals(end):
            return False
        cells = chain.from_iterable(self._rows) if count > 1 else column  # People type 1.0 beside 0.5 and 0.
        return any(cell.endswith("0") and _decimals(cell) == count for cell in cells)

    def _is_far_shorter(self, end: str, column: list[str]) -> bool:
        """Or shorter at all, if it is the start of a constant. A plain zero is how a drive ends."""
        if len(column) < MANY_ROWS or _ZERO.fullmatch(end) or all(map(_INTEGER.fullmatch, column)):
            return False
        starts_a_constant = len(set(column)) == 1 and column[0].startswith(end)
        return self._shortest_end - len(end) >= (1 if starts_a_constant else FAR_SHORTER_CHARS)


def _decimals(cell: str) -> int:
    return len(found[1] or "") if (found := _FIXED_POINT.fullmatch(cell)) else -1


def _lacks_a_counters_digits(end: str, recent: list[str]) -> bool:
    """It is far from the rows before, but would follow them with digits added. A wrap or reset would not."""
    if len(recent) < FEW_ROWS or not all(map(_INTEGER.fullmatch, (end, *recent))) or not int(end):
        return False
    value, last = int(end), int(recent[-1])
    reach = PACE_FACTOR * max(abs(int(after) - int(before)) for before, after in pairwise(recent))
    scale: int = 10 ** max(len(recent[-1]) - len(end), 0)
    return scale > 1 and abs(value - last) > reach and abs(value * scale - last) < reach + scale
