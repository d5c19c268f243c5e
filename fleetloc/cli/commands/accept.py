"""Defines `fleetloc accept`, which judges a drive against limits and writes the report for the customer."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fleet.files import replacing
from fleetloc.cli.app import app
from fleetloc.cli.map_files import files_of
from fleetloc.cli.options import AsJson, Log, Start, Survey, VehicleFile, open_log, parse_pose
from fleetloc.cli.outputs import check_outputs, check_suffix, print_result, printable
from fleetloc.cli.progress import reading
from fleetloc.commissioning.acceptance.limits import Limits


def _limit(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Limits")


@app.command()
def accept(
    log: Log,
    map_path: Annotated[Path, typer.Option("--map", metavar="MAP", help="A .flmap file or a ROS map YAML.")],
    out: Annotated[Path, typer.Option(metavar="HTML", help="Where to write the report.")],
    reference: Annotated[
        Path | None, typer.Option(metavar="TUM", help="The true track, in the map's frame.")
    ] = None,
    stops: Annotated[Path | None, typer.Option(metavar="CSV", help="Surveyed stops: id,x,y and yaw.")] = None,
    reflectors: Survey = None,
    config: VehicleFile = None,
    start: Start = None,
    title: Annotated[str, typer.Option(metavar="TEXT", help="The heading, such as site and vehicle.")] = "",
    as_json: AsJson = False,
    min_route_m: Annotated[
        float, _limit("--min-route", "M", "The least route, counting each part once.")
    ] = Limits.min_route_m,
    max_start_up_s: Annotated[
        float, _limit("--max-start-up", "S", "The longest time to the first drivable pose.")
    ] = Limits.max_start_up_s,
    min_availability: Annotated[
        float, _limit("--min-availability", "SHARE", "The least share of the drive with a drivable pose.")
    ] = Limits.min_availability,
    max_bound_m: Annotated[float, _limit("--max-bound", "M", "The widest error bound.")] = Limits.max_bound_m,
    max_spread_m: Annotated[
        float, _limit("--max-spread", "M", "The widest spread at a repeated stop.")
    ] = Limits.max_spread_m,
    max_error_m: Annotated[
        float, _limit("--max-error", "M", "The largest error against the reference or a stop.")
    ] = Limits.max_error_m,
    max_heading_error_rad: Annotated[
        float, _limit("--max-heading-error", "RAD", "The same for the heading.")
    ] = Limits.max_heading_error_rad,
) -> None:
    """Judge a drive against limits, and write a printable acceptance report. Exits 1 unless it passes.

    Example: fleetloc accept run.bag --map hall.flmap --reference true.tum --out report.html
    """
    from fleet.maps.load import load_map
    from fleet.maps.survey import with_survey
    from fleetloc.commissioning.acceptance.stop_survey import read_stops
    from fleetloc.evaluation.tum import read_tum

    check_suffix(out, ".html", ".htm")
    check_outputs([out], inputs=[log, *files_of(map_path), reference, stops, reflectors, config])
    limits = Limits(
        min_route_m,
        max_start_up_s,
        min_availability,
        max_bound_m,
        max_spread_m,
        max_error_m,
        max_heading_error_rad,
    )
    pose, recording = parse_pose(start), open_log(log, config)
    truth, survey = read_tum(reference) if reference else None, read_stops(stops) if stops else []
    site_map = with_survey(load_map(map_path), reflectors)
    inputs = {
        "Recording": log,
        "Vehicle file": config or "none",
        "Start pose": start or "not given",
        "Reference": reference or "none",
        "Surveyed stops": stops or "none",
        "Reflectors": reflectors or f"{len(site_map.reflectors):,} in the map",
        "Map": map_path,
    }

    # These are slow to import, so only after the input has passed.
    from fleetloc.commissioning.acceptance.drive import Drive
    from fleetloc.commissioning.acceptance.page import page
    from fleetloc.commissioning.acceptance.report import judge
    from fleetloc.commissioning.acceptance.wording import facts, summary
    from fleetloc.evaluation.replay import Replay

    with replacing(out) as scratch:
        with reading(recording, "Localizing") as shown:
            drive = Drive.of(Replay(shown, site_map, start=pose))
        report = judge(drive, site_map, limits, truth, survey)
        heading = title or f"{recording.path.absolute().name} on {map_path.name}"
        scratch.write_bytes(page(report, heading, {name: str(each) for name, each in inputs.items()}))
    result = facts(report)
    print_result(result, as_json, map(printable, [*summary(report), f"Wrote {out}"]))
    if not result["passed"]:
        raise typer.Exit(1)
