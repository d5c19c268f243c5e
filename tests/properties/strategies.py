"""Cells and maps of any shape, anywhere on Earth."""

import numpy as np
from hypothesis import strategies as st

from fleet.maps.cells import cell_index, cells_from_points
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import FreeSpace, SiteMap

_coordinates = st.floats(-1e7, 1e7)
_reflectors = st.builds(
    Reflector,
    id=st.text(st.characters(codec="utf-8", min_codepoint=32), min_size=1, max_size=20),
    x=_coordinates,
    y=_coordinates,
    diameter=st.none() | st.floats(0, 2),
)


@st.composite
def cell_sets(draw, centre=None):
    """Points crowd into a cell, or scatter over tiles; some lie exactly on the borders."""
    centre = centre or draw(st.tuples(_coordinates, _coordinates))
    rng, count = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(0, 200))
    points = centre + rng.uniform(-1, 1, (count, 2)) * draw(st.sampled_from([0.0, 0.05, 0.5, 20.0]))
    angles = rng.uniform(-np.pi, np.pi, count)
    facing = np.column_stack([np.cos(angles), np.sin(angles)])
    return cells_from_points(points.round(draw(st.sampled_from([1, 9]))), facing)


@st.composite
def site_maps(draw):
    centre, shape = draw(st.tuples(_coordinates, _coordinates)), draw(st.tuples(*[st.integers(1, 100)] * 2))
    mask = np.random.default_rng(shape).random(shape) < draw(st.floats(0, 1))
    free = FreeSpace(tuple(cell_index(np.array(centre)).tolist()), mask)
    reflectors = draw(st.lists(_reflectors, max_size=4, unique_by=lambda each: each.id))
    return SiteMap.from_cells(draw(cell_sets(centre)), free, reflectors)
