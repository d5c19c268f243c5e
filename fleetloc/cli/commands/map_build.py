"""Defines `fleetloc map build`, which makes a map from a recording."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleet.errors import InputError
from fleet.files import write_bytes
from fleetloc.cli.app import map_app
from fleetloc.cli.map_files import NewMap
from fleetloc.cli.options import AsJson, Log, Start, Survey, VehicleFile, open_log, parse_pose
from fleetloc.cli.outputs import check_map_name, check_outputs
from fleetloc.cli.progress import progress_bar

if TYPE_CHECKING:
    from fleetloc.mapping.building import BuiltMap

logger = logging.getLogger(__name__)


@map_app.command()
def build(
    log: Log,
    out: NewMap,
    poses: Annotated[
        Path | None, typer.Option(metavar="TUM", help="The vehicle's poses, if they are known.")
    ] = None,
    trajectory: Annotated[
        Path | None, typer.Option(metavar="TUM", help="Also write the pose of every scan.")
    ] = None,
    start: Start = None,
    reflectors: Survey = None,
    config: VehicleFile = None,
    picture: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Where the picture goes, if not to MAP.png.")
    ] = None,
    calibrate: Annotated[
        bool, typer.Option(help="Correct the scanners' mounts and delays where the drive shows them wrong.")
    ] = True,
    as_json: AsJson = False,
) -> None:
    """Build a map from a recording, with its reflectors and without whatever moved.

    Example: fleetloc map build run.bag --out hall.flmap
    """
    from fleet.maps.survey import read_survey
    from fleetloc.evaluation.tum import read_tum

    first = parse_pose(start)
    if poses and first:
        raise InputError("--poses already say where the vehicle starts; leave out --start")
    picture = picture or (None if out.is_char_device() else Path(f"{out}.png"))
    check_outputs([out, trajectory, picture], inputs=[log, poses, reflectors, config])
    check_map_name(out)
    recording, known = open_log(log, config), read_tum(poses) if poses else None
    survey = read_survey(reflectors) if reflectors else ()

    # Slow to import, so only after the input has passed.
    from fleetloc.mapping.building import build_at_poses, build_by_slam
    from fleetloc.mapping.mounts.correcting import as_calibrated
    from fleetloc.mapping.posing import Posing

    with progress_bar("scans") as progress:
        scans, changes = (
            as_calibrated(recording, recording.settings, known, progress) if calibrate else (recording, {})
        )
        if known is None:
            built = build_by_slam(scans, recording.settings, survey, first, progress)
        else:
            posing = Posing(scans, known)
            for name in posing.unposed_sensors:
                logger.warning(
                    "%s: no pose lies at a scan of %s, so the map is drawn without it", poses, name
                )
            built = build_at_poses(posing, recording.settings, survey, progress)
    _write(built, out, trajectory, picture)
    _report(built, changes, out, picture, as_json)


def _write(built: "BuiltMap", out: Path, trajectory: Path | None, picture: Path | None) -> None:
    from fleet.maps.flmap import write_flmap
    from fleetloc.evaluation.tum import tum_line
    from fleetloc.mapping.report import drive_picture

    write_flmap(out, built.site_map)
    if trajectory:
        write_bytes(trajectory, "".join(tum_line(*row) for row in built.poses.tolist()).encode())
    if picture:
        write_bytes(picture, drive_picture(built))


def _report(
    built: "BuiltMap", changes: dict[str, dict[str, float]], out: Path, picture: Path | None, as_json: bool
) -> None:
    from fleetloc.mapping.report import describe, quality

    report = quality(built)
    if as_json:
        print(json.dumps({**report, "corrections": changes}))
    else:
        print(
            f"{out}: {report['cells']:,} cells and {report['reflectors']:,} reflectors, "
            f"from {report['posed_scans']:,} of {report['scans']:,} scans"
        )
        print(*describe(report), *([f"  {'picture':<18}{picture}"] if picture else []), sep="\n", flush=True)
    for name, its in changes.items():
        logger.warning(
            "%s is not as stated, so the map is drawn with its settings changed by %s; "
            "run `fleetloc calibrate` for a vehicle file to localize with",
            *(name, ", ".join(f"{key} {amount:+.3f}" for key, amount in its.items())),
        )
    for advice in report["advice"]:
        logger.warning("%s", advice)
