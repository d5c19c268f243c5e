"""`fleetloc map clean` and `extend`."""

from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import MapFile, NewMap, open_to_change
from fleetloc.cli.options import Log, Start, VehicleFile, parse_pose


@map_app.command()
def clean(
    path: MapFile,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Later recordings of the site.")],
    out: NewMap,
    start: Start = None,
    config: VehicleFile = None,
) -> None:
    """Remove from a map what later recordings see through."""
    from edge.inputs.recording import open_recording
    from edge.settings import read_vehicle_file
    from fleet.maps.flmap import write_flmap

    old, pose = open_to_change(path, out, config, *logs), parse_pose(start)
    recordings = [open_recording(log, read_vehicle_file(config)) for log in logs]

    from fleetloc.mapping.tools.cleaning import (
        Cleaning,
    )  # Slow to import, so only after the input has passed.

    cleaning = Cleaning(old)
    for recording in recordings:
        used, total = cleaning.add(recording, recording.settings, pose)
        if not used:
            raise InputError(
                f"{recording.path}: none of its {total:,} scans is surely placed on {path}; "
                "give a recording of this site, or --start"
            )
        print(f"{recording.path}: {used:,} of {total:,} scans are surely placed")
    new = cleaning.cleaned()
    write_flmap(out, new)
    print(f"{out}: removed {len(old.cells()) - len(new.cells()):,} of {len(old.cells()):,} cells")


@map_app.command()
def extend(path: MapFile, log: Log, out: NewMap, start: Start = None, config: VehicleFile = None) -> None:
    """Add a recording that overlaps a map, keeping the map's frame and cells."""
    from edge.inputs.recording import open_recording
    from edge.settings import read_vehicle_file
    from fleet.geometry import Pose
    from fleet.maps.flmap import write_flmap

    old, pose = open_to_change(path, out, log, config), parse_pose(start)
    recording = open_recording(log, read_vehicle_file(config))

    from fleetloc.mapping.slam.solve import solve
    from fleetloc.mapping.tools.extending import extended

    new, views, tied = extended(old, solve(recording, recording.settings, Pose()).scans, pose)
    write_flmap(out, new)
    added = len(new.cells()) - len(old.cells())
    print(f"{out}: added {added:,} cells; {tied:,} of {views:,} views are tied to the old map")
