"""Reads a map in whichever format it has."""

from pathlib import Path

from fleet.maps.flmap import read_flmap
from fleet.maps.site_map import SiteMap
from fleet.maps.survey import with_survey


def load_map(path: Path) -> SiteMap:
    """Reads a `.flmap` file or a ROS map_server YAML."""
    if path.suffix.lower() == ".flmap" or _is_zip(path):
        return read_flmap(path)
    from fleet.maps.ros_map import read_ros_map  # A vehicle seldom needs the image library.

    return read_ros_map(path)


def load_site(map_path: Path | None, survey_path: Path | None) -> SiteMap | None:
    """Reads a map, a reflector survey, both or neither. A survey replaces the map's own reflectors."""
    site_map = load_map(map_path) if map_path else None
    return with_survey(site_map or SiteMap(), survey_path) if survey_path else site_map


def _is_zip(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError:
        return False  # The reader says what is wrong.
