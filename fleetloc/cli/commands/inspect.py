"""`fleetloc inspect`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleet.files import write_bytes
from fleetloc.cli.app import app
from fleetloc.cli.options import AsJson, Log, VehicleFile
from fleetloc.cli.outputs import YAML_SUFFIXES, check_suffix, printable
from fleetloc.cli.progress import reading


@app.command()
def inspect(
    log: Log,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, typer.Option(metavar="VEHICLE_YAML", help="Also write a new vehicle file to start from.")
    ] = None,
    config: VehicleFile = None,
) -> None:
    """List a recording's sensors, rates, gaps and mounts, and what looks wrong.

    Example: fleetloc inspect run.bag --out vehicle.yaml
    """
    from edge.inputs.recording import open_recording
    from fleet.vehicle import read_vehicle_file
    from fleetloc.commissioning.inspection.report import inspect_recording
    from fleetloc.commissioning.inspection.starter import starter_file
    from fleetloc.commissioning.inspection.wording import describe

    if out:
        check_suffix(out, *YAML_SUFFIXES)
        if out.exists():
            raise InputError(f"{out}: exists, and its settings would be lost; give --out another name")
    settings = read_vehicle_file(config)
    with reading(open_recording(log, settings), "Reading") as recording:
        report = inspect_recording(recording)
    if out:
        write_bytes(out, starter_file(report, settings).encode())
    if as_json:
        print(json.dumps(report))
        return
    print(*map(printable, describe(report)), sep="\n")
    if out:
        print(f"Wrote {out}")
