"""Defines the arguments that several commands share."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleet.errors import InputError

if TYPE_CHECKING:
    from edge.inputs.recording import Recording
    from fleet.geometry import Pose

Log = Annotated[
    Path, typer.Argument(metavar="LOG", help="A ROS bag, a CARMEN log or a CSV folder.", show_default=False)
]
VehicleFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A vehicle file: mounts, topics, noise.")
]
SiteMapFile = Annotated[
    Path | None, typer.Option("--map", metavar="MAP", help="A .flmap file or a ROS map YAML.")
]
Start = Annotated[
    str | None, typer.Option(metavar="X,Y,YAW", help="Where the vehicle starts, in metres and radians.")
]
Survey = Annotated[
    Path | None, typer.Option("--reflectors", metavar="CSV", help="A reflector survey: id,x,y and diameter.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one line of JSON, for scripts.")]

log = logging.getLogger(__name__)


def open_log(path: Path, config: Path | None) -> "Recording":
    """Opens the recording that LOG names, with the settings of the vehicle file that --config names."""
    from edge.inputs.recording import open_recording
    from fleet.vehicle import read_vehicle_file

    return open_recording(path, read_vehicle_file(config))


def parse_pose(text: str | None, flag: str = "--start") -> "Pose | None":
    from fleet.geometry import Pose, wrap
    from fleet.maps.reflector import MAX_COORDINATE_M
    from fleet.vehicle.sensor import MAX_ANGLE_RAD

    if text is None:
        return None
    try:
        x, y, yaw = map(float, text.split(","))
    except ValueError:
        x = y = yaw = math.nan
    if not all(abs(each) <= MAX_COORDINATE_M for each in (x, y, yaw)):
        raise InputError(f"{flag} is {text!r}; give x,y,yaw in metres and radians, such as {flag}=1.5,-2,0")
    if abs(yaw) > MAX_ANGLE_RAD:  # Not refused, as a track's yaw may count whole turns.
        log.warning("%s has a yaw of %g, which is taken as radians; 90 degrees is 1.5708", flag, yaw)
    return Pose(x, y, wrap(yaw))
