"""Defines `fleetloc inspect`, which checks a recording for mistakes of commissioning."""

from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleet.files import write_bytes
from fleetloc.cli.app import app
from fleetloc.cli.options import AsJson, Log, VehicleFile, open_log
from fleetloc.cli.outputs import YAML_SUFFIXES, check_suffix, print_result, printable
from fleetloc.cli.progress import reading


@app.command()
def inspect(
    log: Log,
    as_json: AsJson = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="VEHICLE_YAML", help="Also write a new vehicle file, with the sure corrections."
        ),
    ] = None,
    config: VehicleFile = None,
) -> None:
    """List a recording's sensors, rates, gaps and mounts, and what looks wrong.

    Example: fleetloc inspect run.bag --out vehicle.yaml
    """
    from fleetloc.commissioning.inspection.report import inspect_recording
    from fleetloc.commissioning.inspection.starter import starter_file
    from fleetloc.commissioning.inspection.wording import describe, describe_starter

    if out:
        check_suffix(out, *YAML_SUFFIXES)
        if out.exists():
            raise InputError(f"{out}: exists, and its settings would be lost; give --out another name")
    with reading(open_log(log, config), "Reading") as recording:
        report = inspect_recording(recording)
    lines = list(map(printable, describe(report)))
    if out:
        write_bytes(out, starter_file(report, recording.settings).encode())
        lines += [f"Wrote {out}", *map(printable, describe_starter(report))]
    print_result(report, as_json, lines)
