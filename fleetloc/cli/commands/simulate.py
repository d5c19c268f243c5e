"""Defines `fleetloc simulate`, which records a simulated drive."""

from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app
from fleetloc.cli.compiling import announce_compiling
from fleetloc.cli.progress import seconds_bar

_MAX_DURATION_S = 4 * 3600  # About 2.5 GB of bag.


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.", show_default=False)],
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds to drive. Without it: one lap.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Picks the hall's contents and all noise.")] = 0,
    every_aisle: Annotated[
        bool, typer.Option("--every-aisle", help="Drive through every aisle, as for mapping.")
    ] = False,
) -> None:
    """Record a simulated vehicle in a warehouse: a ROS 2 bag, the true poses, the map and the reflectors.

    Example: fleetloc simulate --out drive --duration 60
    """
    if duration is not None and not 0 < duration <= _MAX_DURATION_S:
        raise InputError(f"--duration is {duration:g}; give seconds above 0 and up to {_MAX_DURATION_S}")
    if seed < 0:
        raise InputError(f"--seed is {seed}; give a whole number from 0 up")

    from fleetloc.sim import Simulation, Warehouse
    from fleetloc.sim.dataset import write_dataset

    announce_compiling()
    hall = Warehouse(seed=seed)
    lap = hall.survey() if every_aisle else hall.lap()
    duration_s = duration or lap.duration_s
    with seconds_bar("Driving", duration_s) as show:
        write_dataset(out, Simulation(hall.world(), lap.repeating(), seed=seed), duration_s, show)
    print(f"Wrote {duration_s:.0f} s of driving to {out}, with the truth in reference.tum.")
