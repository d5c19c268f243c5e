"""`fleetloc map import`."""

from pathlib import Path
from typing import Annotated

import typer

from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import NewMap, open_to_change
from fleetloc.cli.options import Survey


@map_app.command("import")
def import_map(
    ros_yaml: Annotated[Path, typer.Argument(metavar="ROS_YAML", help="A ROS map_server YAML.")],
    out: NewMap,
    reflectors: Survey = None,
) -> None:
    """Convert a ROS map to a .flmap file."""
    from fleet.maps.flmap import write_flmap
    from fleet.maps.survey import read_survey

    site_map = open_to_change(ros_yaml, out, reflectors)
    if reflectors:
        site_map = site_map.with_reflectors(read_survey(reflectors))
    write_flmap(out, site_map)
    cells, tiles = len(site_map.cells()), len(site_map.tiles)
    print(f"{out}: {cells:,} cells in {tiles:,} tiles, {len(site_map.reflectors):,} reflectors")
