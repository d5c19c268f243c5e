"""`fleetloc map build`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleet.files import write_bytes
from fleetloc.cli.app import map_app
from fleetloc.cli.options import Log, Survey, VehicleFile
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
        Path | None, typer.Option(metavar="TUM", help="Also write the pose of every scan that is drawn.")
    ] = None,
    reflectors: Survey = None,
    config: VehicleFile = None,
) -> None:
    """Draw a map from a recording, without whatever moved."""
    from edge.inputs.recording import open_recording
    from edge.settings import read_vehicle_file
    from fleet.maps.flmap import write_flmap
    from fleet.maps.survey import read_survey
    from fleetloc.evaluation.tum import read_tum, tum_line

    if poses is None:
        raise InputError("this version draws maps only at known poses; give them with --poses TUM")
    check_outputs([out, trajectory], inputs=[log, poses, reflectors, config])
    check_map_name(out)
    recording, known = open_recording(log, read_vehicle_file(config)), read_tum(poses)
    survey = read_survey(reflectors) if reflectors else ()

    from fleetloc.mapping.drawing import draw_map  # Slow to import, so only after the input has passed.
    from fleetloc.mapping.posing import Posing

    posing = Posing(recording, known)
    for sensor in posing.unposed_sensors:
        logger.warning("%s: no pose lies at a scan of %s, so the map is drawn without it", poses, sensor)
    site_map = draw_map(posing.scans).with_reflectors(survey)
    write_flmap(out, site_map)
    if trajectory:
        write_bytes(trajectory, "".join(tum_line(*row) for row in posing.poses.tolist()).encode())
    print(
        f"{out}: {len(site_map.cells()):,} cells and {len(site_map.reflectors):,} reflectors, "
        f"from {len(posing.poses):,} of {posing.scan_count:,} scans"
    )
