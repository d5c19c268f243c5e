"""Defines keyframes, the scans that SLAM keeps, and the submaps that are drawn from them."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.maps import surfels as sf
from edge.maps.field import field_around
from edge.maps.search_index import SearchIndex
from fleet.arrays import Floats, Floats32
from fleet.geometry import Pose
from fleet.kernel import kernel
from fleet.maps.cells import pool
from fleetloc.mapping.posed_scan import facings
from fleetloc.mapping.slam import surface as su

MAX_RANGE_M = 30.0  # Further out, beams are too sparse to make surfaces.
SPACING_M = 0.05  # The returns that are kept lie about this far apart.
# More points in a cell make a wall's direction surer, up to this many. With the tilt variance that a site's
# map gets, the walls of a corridor would outweigh its few door frames.
MAX_STEADYING_COUNT = 4.0
SEARCH_ROOM_CELLS = 64  # The vehicle itself must lie within the searched grid.
KEYFRAMES_AT_ONCE = 200  # Bounds the memory for a large map.


class Keyframe(NamedTuple):
    """A keyframe is a scan that is kept as a node of the pose graph."""

    points: Floats32  # with the columns of `edge.measurements`
    surface: Floats32  # with the columns of `surface`
    tracked: Pose  # in the front end's frame, which drifts

    @property
    def beams(self) -> Floats:
        return self.points.astype(np.float64)


def make_keyframe(points: Floats, tracked: Pose, *, has_odometry: bool = False) -> Keyframe:
    points = thinned(points)
    surface = su.surface_of(points, facings(points), su.range_sigma_m(points), has_odometry)
    return Keyframe(points.astype(np.float32), surface, tracked)


@kernel
def thinned(points: Floats) -> Floats:
    """Thins out the dense near returns, which would outweigh the far ones that fix the heading."""
    kept, count, x, y = np.empty_like(points), 0, math.inf, math.inf
    for i in range(len(points)):
        apart = math.hypot(points[i, pt.PX] - x, points[i, pt.PY] - y)
        # By the beams' spacing too, so that range noise does not choose which stay.
        if points[i, pt.RANGE] <= MAX_RANGE_M and (
            apart > 2 * SPACING_M or _turned(points, i, x, y) > SPACING_M / 2
        ):
            for column in range(pt.POINT_COLUMNS):
                kept[count, column] = points[i, column]
            x, y, count = points[i, pt.PX], points[i, pt.PY], count + 1
    return kept[:count]


@kernel
def _turned(points: Floats, i: int, x: float, y: float) -> float:
    """Returns how far (x, y) lies to the side of beam `i`."""
    dx, dy = points[i, pt.PX] - points[i, pt.OX], points[i, pt.PY] - points[i, pt.OY]
    return float(abs(dx * (y - points[i, pt.OY]) - dy * (x - points[i, pt.OX])) / points[i, pt.RANGE])


class Submap:
    """A submap is a small map to match scans against, drawn from some keyframes at the given poses."""

    def __init__(self, keyframes: Sequence[Keyframe], poses: Sequence[Pose]) -> None:
        surfaces = (su.placed(each.surface, *pose) for each, pose in zip(keyframes, poses, strict=True))
        parts = []
        while batch := list(itertools.islice(surfaces, KEYFRAMES_AT_ONCE)):
            parts.append(su.cells_of(np.vstack(batch)))
        self._cells = parts[0] if len(parts) == 1 else pool(np.concatenate(parts))
        self.field = field_around(self._cells)
        self.field.surfels[:, sf.TILT] /= self._cells["count"].clip(1.0, MAX_STEADYING_COUNT)

    @cached_property
    def search(self) -> SearchIndex:
        return SearchIndex(self._cells, field_around(self._cells, SEARCH_ROOM_CELLS))
