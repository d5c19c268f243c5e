"""Writes a map in the form that ROS map_server reads: a YAML file with a PGM image beside it."""

from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from fleet.arrays import Bytes, Floats, Records
from fleet.errors import InputError
from fleet.files import replacing
from fleet.geometry import error_ellipse
from fleet.maps.cells import CELL_M, cell_index, means
from fleet.maps.ros_map import MAX_PIXELS, UNKNOWN_GREY
from fleet.maps.site_map import FreeSpace, SiteMap

OCCUPIED_GREY, FREE_GREY = 0, 254  # As map_saver writes them.
MIN_RESOLUTION_M, MAX_RESOLUTION_M = 0.005, 1.0
MARGIN_M = 0.5


def image_path(yaml_path: Path) -> Path:
    return yaml_path.with_suffix(".pgm")


def write_ros_map(path: Path, site_map: SiteMap, resolution_m: float) -> tuple[int, int]:
    """Returns the image's width and height. The format has no place for reflectors or weights."""
    if not MIN_RESOLUTION_M <= resolution_m <= MAX_RESOLUTION_M:
        raise InputError(
            f"the resolution is {resolution_m}; give {MIN_RESOLUTION_M} to {MAX_RESOLUTION_M} m a pixel"
        )
    if not len(site_map.cells()):
        raise InputError("the map has no walls, and a ROS map can hold nothing else; keep it as a .flmap")
    origin, grey = raster(site_map, resolution_m)
    description = {
        "image": image_path(path).name,
        "resolution": resolution_m,
        "origin": [*origin.round(9).tolist(), 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    with replacing(path) as text_file, replacing(image_path(path)) as image_file:
        Image.fromarray(grey[::-1]).save(image_file, "PPM")
        content = yaml.safe_dump(description, sort_keys=False, default_flow_style=None, allow_unicode=True)
        text_file.write_text(content, encoding="utf-8")
    return grey.shape[1], grey.shape[0]


def raster(site_map: SiteMap, pixel_m: float) -> tuple[Floats, Bytes]:
    """Draws the map as grey pixels.

    Returns the lower left corner, and the pixels with row 0 at the bottom.
    """
    cells, free = site_map.cells(), site_map.free_space()
    known = [means(cells)]
    if free.mask.any():
        extent = [np.flatnonzero(free.mask.any(axis=axis))[[0, -1]] for axis in range(2)]
        known.append((np.column_stack(extent) + free.corner) * CELL_M)
    everything = np.vstack(known)
    origin = np.floor((everything.min(axis=0) - MARGIN_M) / pixel_m) * pixel_m
    width, height = (int(each) + 1 for each in (everything.max(axis=0) + MARGIN_M - origin) / pixel_m)
    if width * height > MAX_PIXELS:
        raise InputError(
            f"at {pixel_m} m a pixel the image is {width:,} x {height:,}, past the limit of "
            f"{MAX_PIXELS:,} pixels; give a larger --resolution"
        )
    grey = _floor(free, cells, origin, (width, height), pixel_m)
    column, row = np.floor((_surface_points(cells, pixel_m) - origin) / pixel_m).astype(np.int64).T
    grey[row, column] = OCCUPIED_GREY
    return origin, grey


def _floor(free: FreeSpace, cells: Records, origin: Floats, size: tuple[int, int], pixel_m: float) -> Bytes:
    mask = np.pad(free.mask, 1)
    column, row = (
        np.clip(
            cell_index(origin[axis] + (np.arange(size[axis]) + 0.5) * pixel_m) - free.corner[axis] + 1,
            0,
            mask.shape[1 - axis] - 1,
        )
        for axis in range(2)
    )
    grey = np.where(mask, np.uint8(FREE_GREY), np.uint8(UNKNOWN_GREY))[np.ix_(row, column)]
    # A wall fills only part of its cell. The floor must reach it, or its side is lost on reading.
    surface, facing = _surface_points(cells, pixel_m), cells["facing"]
    towards = np.tile(facing, (len(surface) // len(cells), 1))
    for distance_m in np.arange(pixel_m / 2, CELL_M, pixel_m / 2):
        x, y = np.floor((surface + towards * distance_m - origin) / pixel_m).astype(np.int64).T
        grey[y, x] = FREE_GREY
    return grey


def _surface_points(cells: Records, pixel_m: float) -> Floats:
    """Returns points along each cell's longest axis, close enough that a wall has no gaps."""
    variance, _, angle = error_ellipse(cells["cov"].astype(np.float64))
    half_length = np.sqrt(3 * variance)  # Points spread evenly over this length have that variance.
    along = np.column_stack([np.cos(angle), np.sin(angle)]) * half_length[:, None]
    count = 2 * int(np.ceil(CELL_M / pixel_m)) + 1
    shares = (np.arange(count) + 0.5) / count * 2 - 1
    return np.vstack([means(cells) + along * share for share in shares])
