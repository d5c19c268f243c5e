"""Defines `fleetloc calibrate`, which fits a vehicle file to a recorded drive."""

from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleet.files import write_bytes
from fleetloc.cli.app import app
from fleetloc.cli.options import AsJson, Log, Start, Survey, VehicleFile, open_log, parse_pose
from fleetloc.cli.outputs import YAML_SUFFIXES, check_outputs, check_suffix, print_result
from fleetloc.cli.progress import reading


@app.command()
def calibrate(
    log: Log,
    out: Annotated[Path, typer.Option(metavar="VEHICLE_YAML", help="Where to write the vehicle file.")],
    config: VehicleFile = None,
    reference: Annotated[
        Path | None,
        typer.Option(metavar="TUM", help="The true track, if there is one. By default the folder's."),
    ] = None,
    map_path: Annotated[
        Path | None, typer.Option("--map", metavar="MAP", help="A map to fit the wheels on, if there is one.")
    ] = None,
    reflectors: Survey = None,
    start: Start = None,
    as_json: AsJson = False,
) -> None:
    """Fit the wheels, and each scanner's and the IMU's mount and delay, and write a vehicle file.

    Example: fleetloc calibrate drive --config drawn.yaml --out fitted.yaml
    """
    from fleet.maps.load import load_site

    check_suffix(out, *YAML_SUFFIXES)
    check_outputs([out], inputs=[log, config, reference, map_path, reflectors])
    if out.is_file() and config is None:
        raise InputError(f"{out}: its settings would be lost; give it as --config, and --out another name")
    pose, recording = parse_pose(start), open_log(log, config)
    site_map = load_site(map_path, reflectors)

    # These are slow to import, so the input is checked first.
    from fleetloc.commissioning.calibration import reference as references
    from fleetloc.commissioning.calibration.vehicle import calibrate_vehicle

    if reference is None and (log / "reference.tum").is_file():
        reference = log / "reference.tum"
    with reading(recording, "Calibrating") as recording:
        track = references.from_file(reference) if reference else None
        if track is None and (log / "pose.csv").is_file():
            track = references.from_pose_fixes(recording)
        result = calibrate_vehicle(recording, track, site_map, pose)
    write_bytes(out, result.as_yaml().encode())
    valued = ("lasers", "imu.mount", *(each.setting.partition("[")[0] for each in result.values))
    others = [f"{key}: {value}" for key, value in result.changes.items() if key not in valued]
    lines = [*map(str, result.values), *others, *result.notes, f"Wrote {out}"]
    values = [each._asdict() for each in result.values]
    print_result({"changes": result.changes, "notes": result.notes, "values": values}, as_json, lines)
