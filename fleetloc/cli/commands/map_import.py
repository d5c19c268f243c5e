"""`fleetloc map import`."""

from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import map_app
from fleetloc.cli.options import Survey
from fleetloc.cli.outputs import check_outputs

_SUFFIXES_OF_A_ROS_MAP = (".yaml", ".yml", ".pgm", ".png", ".bmp")


@map_app.command("import")
def import_map(
    ros_yaml: Annotated[Path, typer.Argument(metavar="ROS_YAML", help="A ROS map_server YAML.")],
    out: Annotated[Path, typer.Option(metavar="MAP", help="The .flmap file to write.")],
    reflectors: Survey = None,
) -> None:
    """Convert a ROS map to a .flmap file."""
    from fleet.maps.flmap import write_flmap
    from fleet.maps.load import load_map
    from fleet.maps.survey import read_survey

    check_outputs([out], inputs=[ros_yaml, reflectors])
    if out.suffix.lower() in _SUFFIXES_OF_A_ROS_MAP:
        raise InputError(f"--out is {out}; give a name that ends in .flmap")
    site_map = load_map(ros_yaml)
    if reflectors:
        site_map = site_map.with_reflectors(read_survey(reflectors))
    write_flmap(out, site_map)
    cells, tiles = len(site_map.cells()), len(site_map.tiles)
    print(f"{out}: {cells:,} cells in {tiles:,} tiles, {len(site_map.reflectors):,} reflectors")
