"""Draws a map as a PNG picture with north up, alone or with what changed since another map."""

import io
import math

import numpy as np
from PIL import Image, ImageDraw

from fleet.arrays import Ints
from fleet.maps.cells import CELL_M, cell_index
from fleet.maps.difference import difference
from fleet.maps.site_map import SiteMap

MAX_SIDE_PIXELS = 4000  # Past this, a pixel stands for several cells.
MIN_SIDE_PIXELS = 1000  # Under this, a cell takes several pixels.
MARGIN_CELLS = 10
MAX_GRID_LINES = 16

Colour = tuple[int, int, int]

# Blue and orange stay apart for colour-blind eyes.
UNKNOWN: Colour = (226, 228, 231)
FLOOR: Colour = (255, 255, 255)
WALL: Colour = (70, 74, 82)
REFLECTOR: Colour = (0, 158, 115)
ADDED: Colour = (0, 114, 230)
REMOVED: Colour = (230, 97, 0)
GRID = (0, 60, 120, 50)  # Mostly transparent.


def map_picture(site_map: SiteMap, since: SiteMap | None = None, *, grid: bool = False) -> bytes:
    """Returns the PNG. Cells added since the map `since` are blue, and those removed are orange."""
    reflectors = np.array([(each.x, each.y) for each in site_map.reflectors]).reshape(-1, 2)
    layers = [(WALL, 0, site_map.cells())]
    if since is not None:
        change = difference(since, site_map)
        layers += [(REMOVED, 1, change.removed), (ADDED, 1, change.added)]
    marks = [(colour, bold, np.column_stack([each["ix"], each["iy"]])) for colour, bold, each in layers]
    marks.append((REFLECTOR, 2, cell_index(reflectors)))
    drawn = np.vstack([index for *_, index in marks]).astype(np.int64)
    drawn = drawn if len(drawn) else np.zeros((1, 2), np.int64)
    low, high = drawn.min(axis=0) - MARGIN_CELLS, drawn.max(axis=0) + MARGIN_CELLS
    side = int((high - low).max()) + 1
    step, zoom = math.ceil(side / MAX_SIDE_PIXELS), max(1, MIN_SIDE_PIXELS // side)

    columns, rows = ((high - low) // step + 1).tolist()
    pixels = np.full((rows, columns, 3), UNKNOWN, np.uint8)
    for (tx, ty), tile in site_map.tiles.items():
        floor = np.argwhere(tile.free)[:, ::-1] + np.array([tx, ty]) * len(tile.free)
        x, y = ((floor[((floor >= low) & (floor <= high)).all(axis=1)] - low) // step).T
        pixels[y, x] = FLOOR
    for colour, bold, index in marks:
        x, y = _widened((index - low) // step, bold if zoom == 1 else bold // 2).T
        pixels[y.clip(0, rows - 1), x.clip(0, columns - 1)] = colour
    buffer = io.BytesIO()
    image = Image.fromarray(pixels[::-1].repeat(zoom, axis=0).repeat(zoom, axis=1))
    if grid:
        _draw_grid(image, low, step * CELL_M / zoom)
    image.save(buffer, "PNG")
    return buffer.getvalue()


def _draw_grid(image: Image.Image, low: Ints, pixel_m: float) -> None:
    """Draws lines at round coordinates, labelled in metres. `low` is the lower left cell."""
    spacings_m = (digit * 10**power for power in range(10) for digit in (1, 2, 5))
    spacing_m = next(each for each in spacings_m if each * MAX_GRID_LINES >= max(image.size) * pixel_m)
    pen, (width, height) = ImageDraw.Draw(image, "RGBA"), image.size
    font_size = max(12, max(image.size) // 100)
    for axis, name in enumerate("xy"):
        first_m = low[axis] * CELL_M
        last_m = first_m + image.size[axis] * pixel_m
        for at_m in range(math.ceil(first_m / spacing_m) * spacing_m, math.ceil(last_m), spacing_m):
            at = round((at_m - first_m) / pixel_m)
            line = (0, height - at, width, height - at) if axis else (at, 0, at, height)
            pen.line(line, GRID)
            pen.text((line[0] + 3, line[1] + 1), f"{name} {at_m}", WALL, font_size=font_size)


def _widened(index: Ints, reach: int) -> Ints:
    around = np.argwhere(np.ones((2 * reach + 1, 2 * reach + 1))) - reach
    return np.asarray((index[:, None] + around).reshape(-1, 2), np.int64)
