"""Defines `fleetloc map import`, which converts a ROS map."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import NewMap, contents_of, open_to_change
from fleetloc.cli.options import AsJson, Survey
from fleetloc.cli.progress import working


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
    from fleet.maps.persistence import with_persistence
    from fleet.maps.site_map import SiteMap
    from fleet.maps.survey import with_survey

    with working("Importing"):
        read = with_survey(open_to_change(ros_yaml, out, reflectors), reflectors)
        site_map = SiteMap.from_cells(with_persistence(read.cells()), read.free_space(), read.reflectors)
        write_flmap(out, site_map)
    facts = contents_of(site_map)
    text = f"{out}: {facts['cells']:,} cells in {facts['tiles']:,} tiles, {facts['reflectors']:,} reflectors"
    print(json.dumps(facts) if as_json else text)
