"""Reads a map in whichever format it has."""

from pathlib import Path

from fleet.maps.flmap import read_flmap
from fleet.maps.site_map import SiteMap


def load_map(path: Path) -> SiteMap:
    """A `.flmap` file or a ROS map_server YAML."""
    if path.suffix.lower() == ".flmap" or _is_zip(path):
        return read_flmap(path)
    from fleet.maps.ros_map import read_ros_map  # A vehicle seldom needs the image library.

    return read_ros_map(path)


def _is_zip(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError:
        return False  # The reader says what is wrong.
