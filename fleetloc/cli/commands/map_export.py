"""`fleetloc map export`."""

from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import MapFile, files_of
from fleetloc.cli.outputs import check_outputs


@map_app.command()
def export(
    path: MapFile,
    out: Annotated[Path, typer.Option(metavar="ROS_YAML", help="The YAML to write; a .pgm goes beside it.")],
    resolution: Annotated[float, typer.Option(metavar="M", help="The side of a pixel in metres.")] = 0.05,
) -> None:
    """Convert a map to the files that ROS map_server reads.

    Example: fleetloc map export hall.flmap --out hall.yaml
    """
    from fleet.maps.load import load_map
    from fleet.maps.ros_export import image_path, write_ros_map

    if out.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out is {out}; give a name that ends in .yaml")
    check_outputs([out, image_path(out)], inputs=files_of(path))
    if image_path(out).exists() and not out.exists():
        raise InputError(f"{image_path(out)} exists and may belong to another map; give --out another name")
    site_map = load_map(path)
    width, height = write_ros_map(out, site_map, resolution)
    print(f"{out} and {image_path(out)}: {width:,} x {height:,} pixels of {resolution} m")
    if site_map.reflectors:
        print(f"A ROS map holds no reflectors, so {len(site_map.reflectors):,} were left out.")
