"""`fleetloc map build`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleet.files import write_bytes
from fleetloc.cli.app import map_app
from fleetloc.cli.options import Log, Start, Survey, VehicleFile, parse_pose
from fleetloc.cli.outputs import check_map_name, check_outputs

logger = logging.getLogger(__name__)


@map_app.command()
def build(
    log: Log,
    out: Annotated[Path, typer.Option(metavar="MAP", help="The .flmap file to write.")],
    poses: Annotated[
        Path | None, typer.Option(metavar="TUM", help="The vehicle's poses during the recording.")
    ] = None,
    trajectory: Annotated[
        Path | None, typer.Option(metavar="TUM", help="Also write the pose of every scan.")
    ] = None,
    start: Start = None,
    reflectors: Survey = None,
    config: VehicleFile = None,
) -> None:
    """Draw a map from a recording, without whatever moved."""
    from edge.inputs.recording import open_recording
    from edge.settings import read_vehicle_file
    from fleet.geometry import Pose
    from fleet.maps.flmap import write_flmap
    from fleet.maps.survey import read_survey
    from fleetloc.evaluation.tum import read_tum, tum_line

    first = parse_pose(start)
    if poses and first:
        raise InputError("--poses already say where the vehicle starts; leave out --start")
    check_outputs([out, trajectory], inputs=[log, poses, reflectors, config])
    check_map_name(out)
    settings = read_vehicle_file(config)
    recording, known = open_recording(log, settings), read_tum(poses) if poses else None
    survey = read_survey(reflectors) if reflectors else ()

    from fleetloc.mapping.drawing import draw_map  # Slow to import, so only after the input has passed.
    from fleetloc.mapping.posing import Posing
    from fleetloc.mapping.slam.solve import solve

    drive = solve(recording, settings, first or Pose()) if known is None else Posing(recording, known)
    for sensor in drive.unposed_sensors if isinstance(drive, Posing) else ():
        logger.warning("%s: no pose lies at a scan of %s, so the map is drawn without it", poses, sensor)
    site_map = draw_map(drive.scans).with_reflectors(survey)
    write_flmap(out, site_map)
    if trajectory:
        write_bytes(trajectory, "".join(tum_line(*row) for row in drive.poses.tolist()).encode())
    print(f"{out}: {len(site_map.cells()):,} cells, from {len(drive.poses):,} scans")
