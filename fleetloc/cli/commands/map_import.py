"""`fleetloc map import`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import NewMap, open_to_change
from fleetloc.cli.options import AsJson, Survey


@map_app.command("import")
def import_map(
    ros_yaml: Annotated[Path, typer.Argument(metavar="ROS_YAML", help="A ROS map_server YAML.")],
    out: NewMap,
    reflectors: Survey = None,
    as_json: AsJson = False,
) -> None:
    """Convert a ROS map to a .flmap file.

    Example: fleetloc map import hall.yaml --out hall.flmap
    """
    from fleet.maps.flmap import write_flmap
    from fleet.maps.survey import read_survey

    site_map = open_to_change(ros_yaml, out, reflectors)
    if reflectors:
        site_map = site_map.with_reflectors(read_survey(reflectors))
    write_flmap(out, site_map)
    cells, tiles = len(site_map.cells()), len(site_map.tiles)
    facts = {"cells": cells, "tiles": tiles, "reflectors": len(site_map.reflectors)}
    text = f"{out}: {cells:,} cells in {tiles:,} tiles, {len(site_map.reflectors):,} reflectors"
    print(json.dumps(facts) if as_json else text)
