"""Casts rays among thousands of small shapes. Each ray meets only the shapes in the grid cells on its way."""

import math
from typing import NamedTuple

import numpy as np

from fleet.arrays import Floats, Ints
from fleet.kernel import kernel, leaf
from fleetloc.sim.items import (
    BRIGHTNESS,
    GLASS,
    HALF_LENGTH,
    HALF_WIDTH,
    MATT,
    NO_SHAPES,
    RETROREFLECTIVE,
    ROUND,
    YAW,
    X,
    Y,
)

_CELL_M = 0.7  # About a pallet, so that a cell holds a handful of shapes.
_GRAZING_SHARE = 0.3  # What a matt surface still returns when a beam grazes it.
_GLINT_COSINE = math.cos(math.radians(5))  # Glass answers only a beam that is this near to its normal.
_COS, _SIN, _RADIUS = range(7, 10)  # Columns that are added to the shapes. The radius encloses the shape.


class ShapeGrid(NamedTuple):
    """The shapes of cell k are the rows `shapes[starts[k]:starts[k + 1]]`. Cells are counted row by row."""

    corner: Floats
    columns: int
    starts: Ints
    shapes: Floats

    @classmethod
    def of(cls, shapes: Floats) -> "ShapeGrid":
        shapes = _extended(shapes)
        if not len(shapes):
            return cls(np.zeros(2), 1, np.zeros(2, np.int64), shapes)
        cos, sin = np.abs(shapes[:, [_COS]]), np.abs(shapes[:, [_SIN]])
        halves = shapes[:, [HALF_LENGTH, HALF_WIDTH]]
        extent = cos * halves + sin * halves[:, ::-1]
        corner = (shapes[:, :YAW] - extent).min(axis=0) - _CELL_M
        low, high = (
            ((shapes[:, :YAW] + side * extent - corner) // _CELL_M).astype(np.int64) for side in (-1, 1)
        )
        columns, rows = (high.max(axis=0) + 2).tolist()
        cells, members = _overlaps(shapes, corner, low, high, columns)
        order = np.argsort(cells, kind="stable")
        starts = np.searchsorted(cells[order], np.arange(columns * rows + 1))
        return cls(corner, columns, starts, shapes[members[order]])

    def cast(
        self, origins: Floats, headings: Floats, reach_m: float, moving: Floats = NO_SHAPES
    ) -> tuple[Floats, Floats]:
        """The range (inf: nothing in reach) and brightness of each ray.

        `origins` is (n, 2) and `headings` is (n, k): k rays leave each origin. A shape that holds a ray's
        origin is not seen.
        """
        origins, headings = np.ascontiguousarray(origins), np.ascontiguousarray(headings)
        return _cast(*self, _extended(moving), origins, headings, float(reach_m))


@kernel
def _extended(shapes: Floats) -> Floats:
    extended = np.empty((len(shapes), _RADIUS + 1))
    for k in range(len(shapes)):
        for column in range(_COS):
            extended[k, column] = shapes[k, column]
        extended[k, _COS], extended[k, _SIN] = math.cos(shapes[k, YAW]), math.sin(shapes[k, YAW])
        extended[k, _RADIUS] = math.hypot(shapes[k, HALF_LENGTH], shapes[k, HALF_WIDTH])
    return extended


@kernel
def _overlaps(shapes: Floats, corner: Floats, low: Ints, high: Ints, columns: int) -> tuple[Ints, Ints]:
    """Pairs of a cell and a shape that may reach into it."""
    most = 0
    for k in range(len(shapes)):
        most += (high[k, 0] - low[k, 0] + 1) * (high[k, 1] - low[k, 1] + 1)
    cells, members, count = np.empty(most, np.int64), np.empty(most, np.int64), 0
    for k in range(len(shapes)):
        c, s = shapes[k, _COS], shapes[k, _SIN]
        half_cell_m = (abs(c) + abs(s)) * _CELL_M / 2 + 1e-9  # Measured along either axis of the shape.
        for row in range(low[k, 1], high[k, 1] + 1):
            for column in range(low[k, 0], high[k, 0] + 1):
                dx = corner[0] + (column + 0.5) * _CELL_M - shapes[k, X]
                dy = corner[1] + (row + 0.5) * _CELL_M - shapes[k, Y]
                along, across = abs(c * dx + s * dy), abs(c * dy - s * dx)
                if max(along - shapes[k, HALF_LENGTH], across - shapes[k, HALF_WIDTH]) <= half_cell_m:
                    cells[count], members[count] = row * columns + column, k
                    count += 1
    return cells[:count], members[:count]


@kernel
def _cast(
    corner: Floats,
    columns: int,
    starts: Ints,
    shapes: Floats,
    moving: Floats,
    origins: Floats,
    headings: Floats,
    reach_m: float,
) -> tuple[Floats, Floats]:
    ranges, brightness = np.empty(headings.shape), np.empty(headings.shape)
    for i in range(len(origins)):
        x, y = origins[i, 0], origins[i, 1]
        for j in range(headings.shape[1]):
            dx, dy = math.cos(headings[i, j]), math.sin(headings[i, j])
            nearest, echo = _nearest(moving, 0, len(moving), x, y, dx, dy, reach_m, 0.0)
            nearest, echo = _walk(corner, columns, starts, shapes, x, y, dx, dy, nearest, echo)
            ranges[i, j], brightness[i, j] = nearest if nearest < reach_m else np.inf, echo
    return ranges, brightness


@leaf
def _walk(
    corner: Floats,
    columns: int,
    starts: Ints,
    shapes: Floats,
    x: float,
    y: float,
    dx: float,
    dy: float,
    nearest: float,
    echo: float,
) -> tuple[float, float]:
    """Visits the cells along one ray until it has passed its nearest hit (Amanatides and Woo, 1987)."""
    rows = (len(starts) - 1) // columns
    u, v = (x - corner[0]) / _CELL_M, (y - corner[1]) / _CELL_M
    column, row = math.floor(u), math.floor(v)
    per_column_m, per_row_m = _CELL_M / max(abs(dx), 1e-12), _CELL_M / max(abs(dy), 1e-12)
    next_column_m = (column + 1 - u if dx >= 0 else u - column) * per_column_m
    next_row_m = (row + 1 - v if dy >= 0 else v - row) * per_row_m
    while True:
        if 0 <= column < columns and 0 <= row < rows:
            first, last = starts[row * columns + column], starts[row * columns + column + 1]
            if first < last:
                nearest, echo = _nearest(shapes, first, last, x, y, dx, dy, nearest, echo)
        if nearest <= min(next_column_m, next_row_m):
            return nearest, echo
        if next_column_m < next_row_m:
            column, next_column_m = column + (1 if dx >= 0 else -1), next_column_m + per_column_m
        else:
            row, next_row_m = row + (1 if dy >= 0 else -1), next_row_m + per_row_m


@leaf
def _nearest(
    shapes: Floats,
    first: int,
    last: int,
    x: float,
    y: float,
    dx: float,
    dy: float,
    nearest: float,
    echo: float,
) -> tuple[float, float]:
    """The range and brightness of the nearest hit, given the nearest so far."""
    for k in range(first, last):
        from_x, from_y = x - shapes[k, X], y - shapes[k, Y]
        aside = from_x * dy - from_y * dx
        if not abs(aside) <= shapes[k, _RADIUS]:  # An absent mover, whose pose is NaN, is skipped too.
            continue
        half_length, half_width = shapes[k, HALF_LENGTH], shapes[k, HALF_WIDTH]
        if shapes[k, ROUND]:
            if abs(aside) > half_length:
                continue
            half_chord = math.sqrt(half_length**2 - aside**2)
            enter, incidence = -(from_x * dx + from_y * dy) - half_chord, half_chord / half_length
        else:
            c, s = shapes[k, _COS], shapes[k, _SIN]
            u, v, du, dv = c * from_x + s * from_y, c * from_y - s * from_x, c * dx + s * dy, c * dy - s * dx
            u, du = (u, max(du, 1e-12)) if du >= 0 else (-u, -du)
            v, dv = (v, max(dv, 1e-12)) if dv >= 0 else (-v, -dv)
            enter_u, enter_v = (-half_length - u) / du, (-half_width - v) / dv
            enter, incidence = (enter_u, du) if enter_u > enter_v else (enter_v, dv)
            if enter > min((half_length - u) / du, (half_width - v) / dv):
                continue
        brightness = shapes[k, BRIGHTNESS]
        if not 0 < enter < nearest or (brightness == GLASS and incidence < _GLINT_COSINE):
            continue
        if brightness == GLASS:
            brightness = MATT
        elif brightness < RETROREFLECTIVE:
            brightness *= _GRAZING_SHARE + (1 - _GRAZING_SHARE) * incidence
        nearest, echo = enter, brightness
    return nearest, echo
