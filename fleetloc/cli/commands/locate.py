"""Defines `fleetloc locate`, which finds single scans on a map."""

import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleet.errors import InputError
from fleet.files import replacing
from fleetloc.cli.app import app
from fleetloc.cli.map_files import files_of
from fleetloc.cli.options import AsJson, Log, SiteMapFile, Survey, VehicleFile, open_log
from fleetloc.cli.outputs import check_outputs, print_summary
from fleetloc.cli.progress import reading

if TYPE_CHECKING:
    from fleet.geometry import Region

DEFAULT_RADIUS_M = 2.0  # Less than half the usual pitch of aisles, so that a hint picks one.
HINT_TURN_RAD = math.pi / 4  # A heading given by eye is this good.


@app.command()
def locate(
    log: Log,
    out: Annotated[Path, typer.Option(metavar="TUM", help="Where to write the poses that are sure.")],
    map_path: SiteMapFile = None,
    reflectors: Survey = None,
    every: Annotated[int, typer.Option(metavar="N", help="Take every Nth scan, from the first.")] = 1,
    near: Annotated[
        str | None, typer.Option(metavar="X,Y[,YAW]", help="Look only here, and within 45 degrees of YAW.")
    ] = None,
    radius: Annotated[
        float | None,
        typer.Option(metavar="M", help=f"How far from --near to look; {DEFAULT_RADIUS_M:g} m unless given."),
    ] = None,
    config: VehicleFile = None,
    as_json: AsJson = False,
) -> None:
    """Find scans on a map, each from nothing, and write a pose only where it is sure.

    Example: fleetloc locate run.bag --map hall.flmap --every 20 --out found.tum
    """
    from fleet.maps.load import load_site
    from fleetloc.evaluation.tum import tum_line

    check_outputs([out], inputs=[log, *files_of(map_path), reflectors, config])
    if every < 1:
        raise InputError(f"--every is {every}; give a whole number from 1 up")
    region = _parse_region(near, radius)
    recording = open_log(log, config)
    site_map = load_site(map_path, reflectors)
    if site_map is None:
        raise InputError("there is nothing to find the scans on; give --map, --reflectors or both")

    # This is slow to import, so the input is checked first.
    from fleetloc.evaluation.locate import Outcome, locate_scans

    outcomes: Counter[Outcome] = Counter()
    with (
        reading(recording, "Locating") as shown,
        replacing(out) as partial,
        partial.open("w", encoding="utf-8") as poses,
    ):
        for answer in locate_scans(shown, site_map, every=every, near=region):
            outcomes[answer.outcome] += 1
            if answer.pose is not None:
                poses.write(tum_line(answer.stamp, *answer.pose))
        if not outcomes:
            raise InputError(f"{log}: holds no laser scan; give a recording with one")
    counts = ", ".join(f"{outcomes[each]:,} {each}" for each in Outcome)
    facts = {"scans": outcomes.total()} | {each.name.lower(): outcomes[each] for each in Outcome}
    print_summary(out, f"{out}: {outcomes.total():,} scans, {counts}", facts, as_json)


def _parse_region(near: str | None, radius_m: float | None) -> "Region | None":
    from fleet.geometry import Pose, Region, wrap
    from fleet.maps.reflector import MAX_COORDINATE_M

    if near is None:
        if radius_m is not None:
            raise InputError("--radius needs a centre; give --near=X,Y too")
        return None
    try:
        numbers = [float(each) for each in near.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3) or not all(abs(each) <= MAX_COORDINATE_M for each in numbers):
        raise InputError(
            f"--near is {near!r}; give x,y or x,y,yaw in metres and radians, as in --near=1.5,-2"
        )
    radius_m = DEFAULT_RADIUS_M if radius_m is None else radius_m
    if not 0 < radius_m <= MAX_COORDINATE_M:
        raise InputError(f"--radius is {radius_m:g}; give a distance in metres above 0, such as 5")
    x, y, yaw = Pose(*numbers)
    return Region(Pose(x, y, wrap(yaw)), radius_m, HINT_TURN_RAD if len(numbers) == 3 else math.pi)
