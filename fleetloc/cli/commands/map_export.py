"""Defines `fleetloc map export`, which writes a map for ROS."""

from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import MapFile, files_of
from fleetloc.cli.options import AsJson
from fleetloc.cli.outputs import YAML_SUFFIXES, check_outputs, check_suffix, print_result
from fleetloc.cli.progress import working


@map_app.command()
def export(
    path: MapFile,
    out: Annotated[Path, typer.Option(metavar="ROS_YAML", help="The YAML to write; a .pgm goes beside it.")],
    resolution: Annotated[float, typer.Option(metavar="M", help="The side of a pixel in metres.")] = 0.05,
    as_json: AsJson = False,
) -> None:
    """Convert a map to the files that ROS map_server reads.

    Example: fleetloc map export hall.flmap --out hall.yaml
    """
    from fleet.maps.load import load_map
    from fleet.maps.ros_export import image_path, write_ros_map

    check_suffix(out, *YAML_SUFFIXES)
    check_outputs([out, image_path(out)], inputs=files_of(path))
    if image_path(out).exists() and not out.exists():
        raise InputError(f"{image_path(out)} exists and may belong to another map; give --out another name")
    with working("Exporting"):
        site_map = load_map(path)
        width, height = write_ros_map(out, site_map, resolution)
    lines = [f"{out} and {image_path(out)}: {width:,} x {height:,} pixels of {resolution} m"]
    if site_map.reflectors:
        lines.append(f"A ROS map holds no reflectors, so {len(site_map.reflectors):,} were left out.")
    print_result({"image": str(image_path(out)), "size_px": [width, height]}, as_json, lines)
