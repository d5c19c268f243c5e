"""The scans that are kept, and what a few of them make as a map."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edge.laser import points as pt
from edge.laser.field import field_around
from edge.search.index import SearchIndex
from fleet.arrays import Floats, Floats32
from fleet.geometry import Pose
from fleet.kernel import kernel
from fleet.maps.cells import cells_from_points, pool
from fleetloc.mapping.posed_scan import facings

MAX_RANGE_M = 30.0  # Further out, beams are too sparse to make surfaces.
SPACING_M = 0.05  # Of the points that are kept, and of those that fill the gaps between beams.
MAX_GAP_M = 0.7
STRAIGHT = 0.985  # The cosine between two gaps on one straight surface, at least.
FILLED_COUNT = 0.3  # A point between two beams counts for this much of a measured one.
SEARCH_ROOM_CELLS = 64  # The vehicle itself must lie within the searched grid.
KEYFRAMES_AT_ONCE = 200  # Bounds the memory for a large map.


class Keyframe(NamedTuple):
    points: Floats32  # with the columns of `edge.laser.points`
    surface: Floats32  # x, y, the facing's x and y, and the count
    tracked: Pose  # in the front end's frame, which drifts

    @property
    def beams(self) -> Floats:
        return self.points.astype(np.float64)


def make_keyframe(points: Floats, tracked: Pose) -> Keyframe:
    points = thinned(points)
    return Keyframe(points.astype(np.float32), _filled(points, facings(points)), tracked)


@kernel
def thinned(points: Floats) -> Floats:
    """Near beams crowd, and would outweigh the far ones that fix the heading."""
    kept, count, x, y = np.empty_like(points), 0, math.inf, math.inf
    for i in range(len(points)):
        apart = math.hypot(points[i, pt.PX] - x, points[i, pt.PY] - y)
        # By the beams' spacing too, so that range noise does not choose which stay.
        if points[i, pt.RANGE] <= MAX_RANGE_M and (
            apart > 2 * SPACING_M or _turned(points, i, x, y) > SPACING_M / 2
        ):
            for column in range(pt.COLUMNS):
                kept[count, column] = points[i, column]
            x, y, count = points[i, pt.PX], points[i, pt.PY], count + 1
    return kept[:count]


@kernel
def _turned(points: Floats, i: int, x: float, y: float) -> float:
    """How far (x, y) lies beside a beam."""
    dx, dy = points[i, pt.PX] - points[i, pt.OX], points[i, pt.PY] - points[i, pt.OY]
    return float(abs(dx * (y - points[i, pt.OY]) - dy * (x - points[i, pt.OX])) / points[i, pt.RANGE])


@kernel
def _is_straight(points: Floats, i: int) -> bool:
    if not 0 < i < len(points) - 1:
        return False
    ax, ay = points[i, pt.PX] - points[i - 1, pt.PX], points[i, pt.PY] - points[i - 1, pt.PY]
    bx, by = points[i + 1, pt.PX] - points[i, pt.PX], points[i + 1, pt.PY] - points[i, pt.PY]
    return bool(ax * bx + ay * by > STRAIGHT * math.hypot(ax, ay) * math.hypot(bx, by))


@kernel
def _filled(points: Floats, facing: Floats) -> Floats32:
    """Lone points would hold the next scan where this one was taken. Lines let it slide along a wall."""
    surface, count = np.empty((len(points) * int(MAX_GAP_M / SPACING_M + 1), 5), np.float32), 0
    for i in range(len(points)):
        j = min(i + 1, len(points) - 1)
        dx, dy = points[j, pt.PX] - points[i, pt.PX], points[j, pt.PY] - points[i, pt.PY]
        gap = math.hypot(dx, dy)
        joined = gap < MAX_GAP_M and _is_straight(points, i) and _is_straight(points, j)
        steps = max(int(gap / SPACING_M), 1) if joined else 1
        for step in range(steps):
            surface[count, 0], surface[count, 1] = (
                points[i, pt.PX] + dx * step / steps,
                points[i, pt.PY] + dy * step / steps,
            )
            surface[count, 2], surface[count, 3] = facing[i, 0], facing[i, 1]
            surface[count, 4] = FILLED_COUNT if step else 1.0
            count += 1
    return surface[:count].copy()


class Submap:
    """Keyframes drawn at the given poses."""

    def __init__(self, keyframes: Sequence[Keyframe], poses: Sequence[Pose]) -> None:
        parts = []
        for first in range(0, len(poses), KEYFRAMES_AT_ONCE):
            batch = slice(first, first + KEYFRAMES_AT_ONCE)
            placed = np.vstack(
                [
                    _placed(each.surface, *pose)
                    for each, pose in zip(keyframes[batch], poses[batch], strict=True)
                ]
            )
            parts.append(cells_from_points(placed[:, :2], placed[:, 2:4], placed[:, 4]))
        self._cells = parts[0] if len(parts) == 1 else pool(np.concatenate(parts))
        self.field = field_around(self._cells)

    @cached_property
    def search(self) -> SearchIndex:
        return SearchIndex(self._cells, field_around(self._cells, SEARCH_ROOM_CELLS))


@kernel
def _placed(surface: Floats32, x: float, y: float, yaw: float) -> Floats:
    placed, c, s = np.empty(surface.shape), math.cos(yaw), math.sin(yaw)
    for i in range(len(surface)):
        placed[i, 0], placed[i, 1] = (
            x + c * surface[i, 0] - s * surface[i, 1],
            y + s * surface[i, 0] + c * surface[i, 1],
        )
        placed[i, 2], placed[i, 3] = (
            c * surface[i, 2] - s * surface[i, 3],
            s * surface[i, 2] + c * surface[i, 3],
        )
        placed[i, 4] = surface[i, 4]
    return placed
