"""Defines `fleetloc demo`, which runs a simulated fleet."""

import math
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app

_MAX_VEHICLES = 50  # More would drive bumper to bumper.


@app.command()
def demo(
    vehicles: Annotated[int, typer.Option(metavar="N", help="How many vehicles drive.")] = 6,
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", help="Stop after this many seconds of driving, and print the result."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(metavar="P", help="For the dashboard.", show_default="8080, or a free one")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the site here.", show_default="a temporary folder"),
    ] = None,
    no_faults: Annotated[bool, typer.Option("--no-faults", help="Inject no faults on a schedule.")] = False,
) -> None:
    """Drive simulated vehicles through the real agent, broker, server and database.

    Example: fleetloc demo --vehicles 3
    """
    if not 1 <= vehicles <= _MAX_VEHICLES:
        raise InputError(f"--vehicles is {vehicles}; give a number from 1 to {_MAX_VEHICLES}")
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"--duration is {duration:g}; give seconds above 0, or leave it out to run on")
    try:
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, _interrupt_unless_stopping)
        import server  # noqa: F401 (On too old a Python this says so, which no installation would cure.)
        from fleetloc.demo.run import run_demo

        run_demo(vehicles, duration, port, data, faults=not no_faults)
    except ModuleNotFoundError as error:
        raise InputError(f"the demo needs {error.name}; install it with pip install '.[server]'") from None
    except KeyboardInterrupt:
        if duration is not None:  # A check that was cut short has not passed.
            raise


def _interrupt_unless_stopping(*_: object) -> None:
    """Raises KeyboardInterrupt, unless one is being handled already.

    A second Ctrl-C must not cut the clean-up short, yet it must work if the compiler swallowed the first.
    """
    handled = sys.exc_info()[1]
    while handled and not isinstance(handled, KeyboardInterrupt):
        handled = handled.__context__
    if handled is None:
        raise KeyboardInterrupt
