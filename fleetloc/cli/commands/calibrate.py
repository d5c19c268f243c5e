"""`fleetloc calibrate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleet.files import write_bytes
from fleetloc.cli.app import app
from fleetloc.cli.options import AsJson, Log, Start, Survey, VehicleFile, parse_pose
from fleetloc.cli.outputs import YAML_SUFFIXES, check_outputs, check_suffix
from fleetloc.cli.progress import reading


@app.command()
def calibrate(
    log: Log,
    out: Annotated[Path, typer.Option(metavar="VEHICLE_YAML", help="Where to write the vehicle file.")],
    config: VehicleFile = None,
    reference: Annotated[
        Path | None,
        typer.Option(metavar="TUM", help="The true track. By default the folder's, else the localizer's."),
    ] = None,
    map_path: Annotated[
        Path | None, typer.Option("--map", metavar="MAP", help="A map to localize on, for a reference.")
    ] = None,
    reflectors: Survey = None,
    start: Start = None,
    as_json: AsJson = False,
) -> None:
    """Fit the wheels' geometry, delay and noise to a drive, and write a vehicle file.

    Example: fleetloc calibrate drive --config drawn.yaml --out fitted.yaml
    """
    from edge.inputs.recording import open_recording
    from fleet.maps.load import load_site
    from fleet.vehicle import read_vehicle_file

    check_suffix(out, *YAML_SUFFIXES)
    check_outputs([out], inputs=[log, config, reference, map_path, reflectors])
    if out.is_file() and config is None:
        raise InputError(f"{out}: its settings would be lost; give it as --config, and --out another name")
    pose, settings = parse_pose(start), read_vehicle_file(config)
    recording, site_map = open_recording(log, settings), load_site(map_path, reflectors)

    from fleetloc.commissioning.calibration import (
        calibrate as batch,  # Slow to import, so only after the input has passed.
    )
    from fleetloc.commissioning.calibration import reference as references

    if reference is None and (log / "reference.tum").is_file():
        reference = log / "reference.tum"
    with reading(recording, "Calibrating") as recording:
        if reference:
            track = references.from_file(reference)
        elif (log / "pose.csv").is_file():
            track = references.from_pose_fixes(recording)
        else:
            track = references.from_localizer(recording, settings, site_map, pose)
            if not len(track.rows):
                raise InputError(f"{log}: nothing placed the vehicle; give --reference, or --map and --start")
        result = batch.calibrate(recording, settings, track)
    write_bytes(out, result.as_yaml().encode())
    if as_json:
        print(json.dumps({"changes": result.changes, "notes": result.notes}))
        return
    print(*(f"{key}: {value}" for key, value in result.changes.items()), *result.notes, sep="\n")
    print(f"Wrote {out}")
