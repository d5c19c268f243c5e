"""Detects a text file that was cut off in its last row, where 1234 would be read as 12.

A last row without a line end may be whole or cut. The only way to tell is to compare it with how the rows
before it are written.
"""

import logging
import re
import sys
from collections import deque
from collections.abc import Sequence
from itertools import chain, pairwise

KEPT_ROWS = 200  # This many rows are enough to show how a file writes its numbers.
FEW_ROWS = 5  # This many rows show that a cell is always filled, or how fast a counter moves.
MANY_ROWS = 20  # It takes this many rows to show how short a number of free length can be.
FAR_SHORTER_CHARS = 3  # Where trailing zeros are dropped, chance makes a number one or two shorter.
PACE_FACTOR = 3  # A counter may move this many times as far as in the rows before.

_FIXED_POINT = re.compile(r"[-+]?\d+(?:[.,](\d*))?")
_INTEGER = re.compile(r"[-+]?\d{1,20}")
_UNFINISHED = re.compile(r"[-+]|[-+]?\d+(?:[.,]|(?:[.,]\d*)?[eE][-+]?)")
_ZERO = re.compile(r"-?0(?:[.,]0)?")

log = logging.getLogger(__name__)


class RowFormat:
    """Remembers how a file writes its rows, in order to judge whether the last one is cut short.

    Only a row that breaks the pattern counts as cut, so some cuts go unnoticed.
    """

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
        """Logs a warning if the row looks cut.

        This suits a reader that keeps the row, as it may be typed so.
        """
        if self.looks_cut(cells):
            log.warning(
                "%s, the last, looks cut short at %r; copy the file again, or end the line if it is whole",
                place,
                cells[-1][:40],
            )

    def looks_cut(self, cells: Sequence[str]) -> bool:
        """Tells whether a last row that has no line end seems to be cut short."""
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
        """Tells whether the last cell has fewer decimals than a column that is padded with zeros.

        A program that writes 0.250 does not write 0.2. A spreadsheet drops the zeros, and may.
        """
        counts = {_decimals(each) for each in column if each}
        if len(column) < FEW_ROWS or len(counts) != 1 or (count := counts.pop()) <= _decimals(end):
            return False
        cells = chain.from_iterable(self._rows) if count > 1 else column  # People type 1.0 beside 0.5 and 0.
        return any(cell.endswith("0") and _decimals(cell) == count for cell in cells)

    def _is_far_shorter(self, end: str, column: list[str]) -> bool:
        """Tells whether the last cell is much shorter than any before, or is the start of a constant.

        A plain zero does not count, since a drive usually ends with one.
        """
        if len(column) < MANY_ROWS or _ZERO.fullmatch(end) or all(map(_INTEGER.fullmatch, column)):
            return False
        starts_a_constant = len(set(column)) == 1 and column[0].startswith(end)
        return self._shortest_end - len(end) >= (1 if starts_a_constant else FAR_SHORTER_CHARS)


def _decimals(cell: str) -> int:
    return len(found[1] or "") if (found := _FIXED_POINT.fullmatch(cell)) else -1


def _lacks_a_counters_digits(end: str, recent: list[str]) -> bool:
    """Tells whether an integer is far from the rows before, but would follow them with digits added.

    A counter that wrapped or was reset would not.
    """
    if len(recent) < FEW_ROWS or not all(map(_INTEGER.fullmatch, (end, *recent))) or not int(end):
        return False
    value, last = int(end), int(recent[-1])
    reach = PACE_FACTOR * max(abs(int(after) - int(before)) for before, after in pairwise(recent))
    scale: int = 10 ** max(len(recent[-1]) - len(end), 0)
    return scale > 1 and abs(value - last) > reach and abs(value * scale - last) < reach + scale
