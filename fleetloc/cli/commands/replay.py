"""Defines `fleetloc replay`, which localizes a recording."""

import sys
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleet.errors import InputError
from fleet.files import replacing
from fleetloc.cli.app import app
from fleetloc.cli.map_files import files_of
from fleetloc.cli.options import AsJson, Log, SiteMapFile, Start, Survey, VehicleFile, open_log, parse_pose
from fleetloc.cli.outputs import check_outputs, print_summary
from fleetloc.cli.progress import reading

if TYPE_CHECKING:
    from edge.estimate import Estimate
    from fleet.maps.site_map import SiteMap


@app.command()
def replay(
    log: Log,
    out: Annotated[Path, typer.Option(metavar="TUM", help="Where to write the poses.")],
    map_path: SiteMapFile = None,
    reflectors: Survey = None,
    config: VehicleFile = None,
    start: Start = None,
    details: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Also write covariance, state and match.")
    ] = None,
    drop: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND[:FROM-TO]", help="Leave out a kind of sensor, such as laser:10-20 (seconds)."
        ),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="PNG", help="Also draw the track on the map.")] = None,
    as_json: AsJson = False,
) -> None:
    """Localize a recording, exactly as the vehicle would have.

    Example: fleetloc replay run.bag --map hall.flmap --out run.tum
    """
    from edge.inputs.outages import parse_outage
    from fleet.maps.load import load_site

    check_outputs([out, details, plot], inputs=[log, *files_of(map_path), reflectors, config])
    pose, outages = parse_pose(start), [parse_outage(each) for each in drop or ()]
    recording = open_log(log, config)
    site_map = load_site(map_path, reflectors)

    from fleetloc.evaluation.replay import Replay  # Slow to import, so only after the input has passed.

    with reading(recording, "Localizing") as shown:
        run = Replay(shown, site_map, start=pose, outages=outages)
        states = _write(run, site_map, out, details, plot)
    shares = ", ".join(f"{count / states.total():.1%} {state}" for state, count in states.most_common())
    if why := run.why_not_started:
        shares += f"\nNever localized: {why}"
    facts = {
        "poses": states.total(),
        "states": states,
        "counters": run.counters,
        "why_not_started": why or None,
    }
    print_summary(out, f"{out}: {states.total():,} poses, {shares}", facts, as_json)
    if run.counters and not as_json:
        print(", ".join(f"{name} {count:,}" for name, count in sorted(run.counters.items())), file=sys.stderr)


def _write(
    rows: Iterable[tuple[float, "Estimate"]],
    site_map: "SiteMap | None",
    out: Path,
    details: Path | None,
    plot: Path | None,
) -> Counter[str]:
    """Returns the number of rows in each state."""
    from fleetloc.evaluation.details import HEADER, details_line
    from fleetloc.evaluation.tum import tum_line

    states: Counter[str] = Counter()
    with ExitStack() as stack:
        poses = stack.enter_context(stack.enter_context(replacing(out)).open("w", encoding="utf-8"))
        if details:
            table = stack.enter_context(stack.enter_context(replacing(details)).open("w", encoding="utf-8"))
            table.write(HEADER)
        if plot:
            from fleetloc.evaluation.plot import TrackPlot

            track, picture = TrackPlot(site_map), stack.enter_context(replacing(plot))
        for stamp, estimate in rows:
            states[estimate.state] += 1
            poses.write(tum_line(stamp, estimate.x, estimate.y, estimate.yaw))
            if details:
                table.write(details_line(stamp, estimate))
            if plot:
                track.add(estimate)
        if not states:
            raise InputError(
                "no scan, fix or odometry sample is left to replay; check --drop and the vehicle file"
            )
        if plot:
            track.save_png(picture)
    return states
