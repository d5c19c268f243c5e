"""Reads a ROS map_server map, which is a YAML file and the image that it names."""

import io
import logging
import warnings
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal

import numpy as np
from PIL import Image
from pydantic import ConfigDict, Field, field_validator, model_validator
from typing_extensions import Self

from fleet.arrays import Bools, Bytes, Floats
from fleet.errors import InputError
from fleet.files import read_bytes
from fleet.geometry import Pose, wrap
from fleet.maps.occupancy import OccupancyGrid, site_map_from_grid
from fleet.maps.reflector import MAX_COORDINATE_M
from fleet.maps.site_map import SiteMap
from fleet.settings import Section, read_yaml, validate

MAX_PIXELS = 150_000_000  # 600 m square at 5 cm
MAX_IMAGE_BYTES = 500_000_000
UNKNOWN_GREY = 205  # What map_saver writes for unknown, though a high free_thresh reads it as free.
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")

log = logging.getLogger(__name__)


class _Origin(Section):
    """The origin is the pose of the image's lower left corner in the map frame."""

    x: float = Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)
    y: float = Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)
    yaw: float


class _Description(Section):
    """The description is the content of a map_server YAML file."""

    model_config = ConfigDict(extra="ignore")  # Other tools add keys, which map_server ignores too.

    image: Annotated[str, Field(pattern=r"^[^\x00]+$")]
    resolution: float = Field(ge=0.001, le=100)
    origin: _Origin
    negate: bool = False
    occupied_thresh: float = Field(default=0.65, ge=0, le=1)
    free_thresh: float = Field(default=0.196, ge=0, le=1)
    mode: Literal["trinary", "scale", "raw"] = "trinary"

    @field_validator("origin", mode="before")
    @classmethod
    def _name_the_origin(cls, origin: Any) -> dict[str, Any]:
        if not isinstance(origin, list) or len(origin) != 3:
            raise ValueError("it should be [x, y, yaw], such as [0.0, 0.0, 0.0]")
        return dict(zip(("x", "y", "yaw"), origin, strict=True))

    @field_validator("mode", mode="before")
    @classmethod
    def _in_any_case(cls, mode: Any) -> Any:
        return mode.lower() if isinstance(mode, str) else mode  # Nested aliases are huge as text.

    @model_validator(mode="after")
    def _thresholds_are_in_order(self) -> Self:
        if self.free_thresh > self.occupied_thresh:
            raise ValueError(f"free_thresh is {self.free_thresh}; it should be under occupied_thresh")
        return self


def read_ros_map(path: Path) -> SiteMap:
    grid = read_ros_grid(path)
    if not grid.occupied.any():
        raise InputError(f"{path}: no pixel reads as occupied; check negate and occupied_thresh")
    try:
        return site_map_from_grid(grid)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def image_of(path: Path) -> Path:
    """Returns the path of the image that belongs to a map's YAML file."""
    return _find_image(path, _describe(path).image)


def _describe(path: Path) -> _Description:
    return validate(_Description, read_yaml(path, "a .flmap file or a ROS map YAML"), path)


def read_ros_grid(path: Path) -> OccupancyGrid:
    description = _describe(path)
    name, image = description.image, _find_image(path, description.image)
    if image != path.parent / name:
        log.warning("%s: there is no image %s; using %s, which lies beside it", path, name, image.name)
    colour, alpha = _read_image(image)
    occupancy = _occupancy_by_sum(description, colour.shape[2], alpha is not None)
    known: Bools | bool = True
    total = colour.sum(axis=2, dtype=np.uint16)
    grey: Bools = total == UNKNOWN_GREY * colour.shape[2]
    if alpha is not None and description.mode != "raw":
        known = alpha == 255 if description.mode == "scale" else alpha > 0
        total += alpha * (description.mode == "trinary")
    occupied = (occupancy > description.occupied_thresh)[total] & known
    free = (occupancy < description.free_thresh)[total] & known
    origin = description.origin
    map_from_grid = Pose(origin.x, origin.y, wrap(origin.yaw) if origin.yaw else 0.0)
    return OccupancyGrid(map_from_grid, description.resolution, occupied, free, free & ~grey)


def _occupancy_by_sum(description: _Description, colours: int, has_alpha: bool) -> Floats:
    """Returns a table from the sum of a pixel's channels to its occupancy.

    In trinary mode, map_server counts alpha as one more channel.
    """
    channels = colours + (has_alpha and description.mode == "trinary")
    shade = np.arange(255 * channels + 1, dtype=np.float64) / channels
    if description.mode == "raw":
        return np.where(shade <= 100, shade / 100, np.nan)
    return shade / 255 if description.negate else (255 - shade) / 255


def _find_image(path: Path, name: str) -> Path:
    named, beside = path.parent / name, path.parent / PureWindowsPath(name).name
    return beside if not _is_file(named) and _is_file(beside) else named


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # Such as another user's home folder.
        return False


def _read_image(path: Path) -> tuple[Bytes, Bytes | None]:
    """Returns the colours [row, column, channel] and the alpha, with row 0 at the bottom."""
    data = read_bytes(path, "the map's image", MAX_IMAGE_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The size is checked here.
            image = Image.open(io.BytesIO(data), formats=_FORMATS)
        if image.width * image.height > MAX_PIXELS:
            raise Image.DecompressionBombError
        if image.mode.startswith("I"):  # 16 bits
            return (np.asarray(image) >> 8).astype(np.uint8)[::-1, :, None], None
        mode = "RGBA" if image.has_transparency_data else "L" if image.mode in ("1", "L") else "RGB"
        pixels = np.atleast_3d(np.asarray(image.convert(mode)))[::-1]
    except Image.DecompressionBombError:
        raise InputError(f"{path}: the image is past {MAX_PIXELS:,} pixels; crop it or scale it") from None
    except (OSError, ValueError, SyntaxError):
        raise InputError(f"{path}: not a whole PGM, PNG or BMP image; copy it again") from None
    return pixels[..., :3], pixels[..., 3] if mode == "RGBA" else None
