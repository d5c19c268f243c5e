"""The map that a perfect survey of a world would give."""

import io
import math
from collections.abc import Collection
from pathlib import Path

import numpy as np
import yaml
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from fleet.arrays import Bools, Floats
from fleet.files import write_bytes
from fleet.geometry import Pose
from fleet.maps.cells import CELL_M, cell_index, cells_from_points
from fleet.maps.reflector import Reflector
from fleet.maps.ros_export import FREE_GREY, OCCUPIED_GREY
from fleet.maps.ros_map import UNKNOWN_GREY
from fleet.maps.site_map import FreeSpace, SiteMap
from fleetloc.sim.items import HALF_LENGTH, HALF_WIDTH, ROUND, YAW, Kind
from fleetloc.sim.world import World

STRUCTURE = (Kind.WALL, Kind.RACK, Kind.REFLECTOR)
_SPACING_M = 0.01  # between surface points
# A surface counts if there is open floor this far in front of it, or that far to one side from there:
# beams reach into corners and behind reflectors at a slant.
_PROBE_M, _SLANT_M = 1.5 * CELL_M, 2.5 * CELL_M
_PIXELS_PER_CELL = 2


def ideal_map(world: World, at_s: float = 0.0, kinds: Collection[Kind] = STRUCTURE) -> SiteMap:
    """Surfaces that face the reachable floor, that floor, and the reflectors. No pallets by default."""
    points, normals, free = _survey(world, at_s, kinds)
    reflectors = [
        Reflector(id=name, x=item.pose.x, y=item.pose.y, diameter=2 * float(item.shapes[0, HALF_WIDTH]))
        for name, item in world.items(at_s).items()
        if item.kind is Kind.REFLECTOR and item.kind in kinds
    ]
    return SiteMap.from_cells(cells_from_points(points, normals), free, reflectors)


def write_ros_map(path: Path, world: World, at_s: float = 0.0, kinds: Collection[Kind] = STRUCTURE) -> None:
    """The same as a map_server YAML at `path`, with a PGM of 5 cm pixels beside it."""
    points, _, free = _survey(world, at_s, kinds)
    pixel_m, origin = CELL_M / _PIXELS_PER_CELL, np.array(free.corner) * CELL_M
    floor = free.mask.repeat(_PIXELS_PER_CELL, axis=0).repeat(_PIXELS_PER_CELL, axis=1)
    pixels = np.where(floor, FREE_GREY, UNKNOWN_GREY).astype(np.uint8)
    column, row = np.floor((points - origin) / pixel_m).astype(np.int64).T
    pixels[row, column] = OCCUPIED_GREY
    image, image_path = io.BytesIO(), path.with_suffix(".pgm")
    Image.fromarray(pixels[::-1]).save(image, "PPM")
    write_bytes(image_path, image.getvalue())
    description = {
        "image": image_path.name,
        "resolution": pixel_m,
        "origin": [*origin.round(6).tolist(), 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    write_bytes(path, yaml.safe_dump(description, default_flow_style=None, sort_keys=False).encode())


def _survey(world: World, at_s: float, kinds: Collection[Kind]) -> tuple[Floats, Floats, FreeSpace]:
    shapes = np.concatenate(
        [item.placed_shapes() for item in world.items(at_s).values() if item.kind in kinds]
    )
    outlines = [_outline(shape) for shape in shapes]
    points, normals = (np.concatenate(part) for part in zip(*outlines, strict=True))
    index = cell_index(np.vstack([points, world.floor]))
    border = math.ceil((_PROBE_M + _SLANT_M) / CELL_M)
    corner = index.min(axis=0) - border
    blocked = np.zeros((index.max(axis=0) - corner + border + 1)[::-1], np.bool_)
    blocked[tuple((index[:-1] - corner).T[::-1])] = True
    regions, _ = ndimage.label(~blocked)
    floor: Bools = (regions == regions[tuple((index[-1] - corner)[::-1])]) & ~blocked
    seen = np.zeros(len(points), np.bool_)
    for aside_m in (0.0, -_SLANT_M, _SLANT_M):
        probes = points + _PROBE_M * normals + aside_m * normals[:, ::-1] * (-1, 1)
        seen |= floor[tuple((cell_index(probes) - corner).T[::-1])]
    seen[seen] = ~_buried(points[seen], shapes)
    return points[seen], normals[seen], FreeSpace((int(corner[0]), int(corner[1])), floor)


def _outline(shape: Floats) -> tuple[Floats, Floats]:
    """Evenly spaced surface points and their outward normals."""
    half = shape[HALF_LENGTH : HALF_WIDTH + 1]
    if shape[ROUND]:
        angles = math.pi * _spread(math.pi * half[0])
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        points = normals * half
    else:
        faces = []
        for nx, ny in ((1, 0), (0, 1), (-1, 0), (0, -1)):
            along = _spread(half[abs(nx)])[:, None]
            faces.append(np.hstack([((nx, ny) + along * (ny, nx)) * half, np.tile((nx, ny), along.shape)]))
        points, normals = np.hsplit(np.concatenate(faces), 2)
    return Pose(*shape[:HALF_LENGTH]).transform(points), Pose(yaw=shape[YAW]).transform(normals)


def _spread(half_size_m: float) -> Floats:
    """The middles of equal steps from -1 to 1."""
    count = math.ceil(2 * half_size_m / _SPACING_M)
    return (2 * np.arange(count, dtype=np.float64) + 1) / count - 1


def _buried(points: Floats, shapes: Floats) -> Bools:
    """Which points lie inside some shape."""
    buried, tree = np.zeros(len(points), np.bool_), KDTree(points, balanced_tree=False)
    for shape in shapes:
        half = shape[HALF_LENGTH : HALF_WIDTH + 1] - 1e-6
        near = np.array(tree.query_ball_point(shape[:YAW], math.hypot(*half)), np.int64)
        local = Pose(*shape[:HALF_LENGTH]).inverse().transform(points[near]) / half
        buried[near] |= np.linalg.norm(local, 2 if shape[ROUND] else np.inf, axis=1) < 1
    return buried
