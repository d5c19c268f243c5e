"""`fleetloc agent`."""

import itertools
import logging
import math
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app
from fleetloc.cli.options import Start, VehicleFile, parse_pose

if TYPE_CHECKING:
    from edge.agent.agent import Agent

_PATIENCE_S = 10.0  # Without a receipt for this long, the user is told what is awaited.

logger = logging.getLogger(__name__)


@app.command()
def agent(
    link: Annotated[
        Path, typer.Option("--link", metavar="LINK", help="The file that `fleetloc vehicle add` wrote.")
    ],
    state: Annotated[
        Path,
        typer.Option(metavar="DIR", help="This vehicle's folder for unsent reports, its map and its pose."),
    ],
    config: VehicleFile = None,
    start: Start = None,
    log: Annotated[
        Path | None, typer.Option("--log", metavar="LOG", help="A recording to play as if it were live.")
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="How fast to play it; 0 is flat out.")] = 1.0,
) -> None:
    """Localize a vehicle on the server's map, and stream its poses to the server.

    Example: fleetloc agent --link agv1.link --state agv1 --log shift.bag --speed 0
    """
    from edge.agent.agent import Agent
    from edge.agent.playback import play
    from edge.inputs.recording import open_recording
    from edge.settings import read_vehicle_file
    from fleet.wire.link import read_link

    if not 0 <= speed < math.inf:
        raise InputError(f"--speed is {speed}; give 1 for real time, more for faster, or 0 for flat out")
    login, settings, start_pose = read_link(link), read_vehicle_file(config), parse_pose(start)
    if log is None:
        raise InputError("--log is missing, and this version reads no live sensors; give a recording to play")
    measurements = iter(open_recording(log, settings))
    first = next(measurements, None)  # A bad recording is refused before anything is written or sent.
    if first is None:
        raise InputError(f"{log}: holds no measurements; give a recording with scans or odometry")

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop as cleanly as on Ctrl-C.
    with Agent(login, state, settings, start=start_pose) as vehicle:
        play(vehicle, itertools.chain([first], measurements), speed)
        _await_receipts(vehicle)
    counters = vehicle.counters
    print(f"{login.vehicle}: server confirmed {counters['poses']} poses and {counters['deltas']} map deltas")


def _await_receipts(vehicle: "Agent") -> None:
    before, told = vehicle.unconfirmed, False
    while not vehicle.wait_until_confirmed(_PATIENCE_S):
        if vehicle.unconfirmed >= before and not told:
            logger.warning(
                "waiting for the server to confirm %d reports; Ctrl-C keeps them for the next run", before
            )
            told = True
        before = vehicle.unconfirmed
