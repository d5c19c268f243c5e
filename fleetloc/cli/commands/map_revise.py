"""Defines `fleetloc map clean` and `extend`, which update a map file from later recordings."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import MapFile, NewMap, open_to_change
from fleetloc.cli.options import AsJson, Log, Start, VehicleFile, open_log, parse_pose
from fleetloc.cli.progress import reading


@map_app.command()
def clean(
    path: MapFile,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Later recordings of the site.")],
    out: NewMap,
    start: Start = None,
    config: VehicleFile = None,
    as_json: AsJson = False,
) -> None:
    """Remove from a map what later recordings see through.

    Example: fleetloc map clean hall.flmap monday.bag friday.bag --out new.flmap
    """
    from fleet.maps.flmap import write_flmap

    old, pose = open_to_change(path, out, config, *logs), parse_pose(start)
    recordings = [open_log(log, config) for log in logs]

    # Slow to import, so only after the input has passed.
    from fleetloc.mapping.tools.cleaning import Cleaning

    cleaning, placed = Cleaning(old), []
    for recording in recordings:
        with reading(recording, "Cleaning") as shown:
            used, total = cleaning.add(shown, recording.settings, pose)
        if not used:
            raise InputError(
                f"{recording.path}: none of its {total:,} scans is surely placed on {path}; "
                "give a recording of this site, or --start"
            )
        placed.append({"log": str(recording.path), "scans": total, "posed_scans": used})
        if not as_json:
            print(f"{recording.path}: {used:,} of {total:,} scans are surely placed")
    new = cleaning.cleaned()
    write_flmap(out, new)
    removed = len(old.cells()) - len(new.cells())
    facts = {"removed_cells": removed, "recordings": placed}
    print(json.dumps(facts) if as_json else f"{out}: removed {removed:,} of {len(old.cells()):,} cells")


@map_app.command()
def extend(
    path: MapFile,
    log: Log,
    out: NewMap,
    start: Start = None,
    config: VehicleFile = None,
    as_json: AsJson = False,
) -> None:
    """Add a recording that overlaps a map, keeping the map's frame and cells.

    Example: fleetloc map extend hall.flmap annex.bag --out new.flmap
    """
    from fleet.geometry import Pose
    from fleet.maps.flmap import write_flmap

    old, pose = open_to_change(path, out, log, config), parse_pose(start)
    recording = open_log(log, config)

    from fleetloc.mapping.slam.solve import solve
    from fleetloc.mapping.tools.extending import extended

    with reading(recording, "Extending") as shown:
        scans = solve(shown, recording.settings, Pose()).scans
        new, key_scans, tied = extended(old, scans, recording.settings.reflectors, pose)
    write_flmap(out, new)
    cells, reflectors = len(new.cells()) - len(old.cells()), len(new.reflectors) - len(old.reflectors)
    facts = {"added_cells": cells, "added_reflectors": reflectors, "views": key_scans, "tied_views": tied}
    text = (
        f"{out}: added {cells:,} cells and {reflectors:,} reflectors; "
        f"{tied:,} of {key_scans:,} key scans are tied to the old map"
    )
    print(json.dumps(facts) if as_json else text)
