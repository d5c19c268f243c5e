"""Defines `fleetloc agent`, which runs a vehicle on live sensors or on a recording."""

import itertools
import logging
import math
import signal
import threading
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app
from fleetloc.cli.options import Start, VehicleFile, parse_pose
from fleetloc.cli.progress import playing

if TYPE_CHECKING:
    from edge.agent.agent import Agent
    from edge.estimate import Estimate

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
    socket: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="The socket for live sensors, if not agent.sock in --state."),
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the live input to this new folder, as a bag.")
    ] = None,
    record_max_mb: Annotated[
        float, typer.Option(metavar="MB", help="The size at which that recording ends.")
    ] = 2000.0,
) -> None:
    """Localize a vehicle on the server's map, and stream its poses to the server.

    Without --log it takes live sensors, and gives poses, as JSON lines on a local socket.

    Example: fleetloc agent --link agv1.link --state agv1 --log shift.bag --speed 0
    """
    from edge.agent.agent import Agent
    from edge.agent.playback import play
    from edge.inputs.recording import open_recording
    from edge.inputs.search_marks import MarkedSearches, read_marks
    from fleet.vehicle import read_vehicle_file
    from fleet.wire.link import read_link

    if not 0 <= speed < math.inf:
        raise InputError(f"--speed is {speed}; give 1 for real time, more for faster, or 0 for flat out")
    if not record_max_mb > 0:
        raise InputError(f"--record-max-mb is {record_max_mb:g}; give megabytes above 0, such as 500")
    login, settings, start_pose = read_link(link), read_vehicle_file(config), parse_pose(start)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop as cleanly as on Ctrl-C.
    if log is None:
        if speed != 1:
            raise InputError(f"--speed is {speed:g}, but live sensors set their own; add --log, or drop it")
        with Agent(login, state, settings, start=start_pose) as vehicle:
            _serve(vehicle, socket or state / "agent.sock", record, record_max_mb)
        return
    if socket or record:
        raise InputError("--socket and --record are for live sensors; leave them out, or leave out --log")
    with playing(open_recording(log, settings)) as measurements:
        first = next(measurements, None)  # A bad recording is refused before anything is written or sent.
        if first is None:
            raise InputError(f"{log}: holds no measurements; give a recording with scans or odometry")
        searches = MarkedSearches(read_marks(log))
        with Agent(login, state, settings, start=start_pose, searches=searches) as vehicle:
            play(vehicle, itertools.chain([first], measurements), speed)
            _await_receipts(vehicle)
    counters = vehicle.counters
    print(f"{login.vehicle}: server confirmed {counters['poses']} poses and {counters['deltas']} map deltas")


def _serve(vehicle: "Agent", path: Path, record: Path | None, record_max_mb: float) -> None:
    """Runs the agent on the local socket until Ctrl-C or SIGTERM."""
    from edge.interfaces.live.loop import LiveInbox, run_live
    from edge.interfaces.live.recording import BagRecorder
    from edge.interfaces.socket.server import LocalSocket
    from edge.interfaces.vda5050.bridge import attach

    inbox, settings = LiveInbox(), vehicle.settings
    recorder = BagRecorder(record, settings, record_max_mb) if record else None
    vehicle.on_search = recorder.add_search if recorder else None
    with (
        LocalSocket(path, settings, inbox, recorder.add if recorder else None) as programs,
        attach(vehicle, inbox, settings) as tell_controller,
        recorder or nullcontext(),  # Last, so that a refusal by the others leaves no empty bag.
    ):

        def publish(estimate: "Estimate") -> None:
            programs.publish(estimate)
            if tell_controller:
                tell_controller(estimate)

        def announce() -> None:
            print(f"{vehicle.link.vehicle}: ready for sensors on {path}", flush=True)

        run_live(vehicle, inbox, publish, threading.Event(), on_ready=announce)


def _await_receipts(vehicle: "Agent") -> None:
    before, told = vehicle.unconfirmed, False
    while not vehicle.wait_until_confirmed(_PATIENCE_S):
        if vehicle.unconfirmed >= before and not told:
            logger.warning(
                "waiting for the server to confirm %d reports; Ctrl-C keeps them for the next run", before
            )
            told = True
        before = vehicle.unconfirmed
