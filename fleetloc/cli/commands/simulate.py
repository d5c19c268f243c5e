"""Defines `fleetloc simulate`, which records a simulated drive."""

from pathlib import Path
from typing import Annotated

import typer

from fleet.errors import InputError
from fleetloc.cli.app import app
from fleetloc.cli.compiling import announce_compiling
from fleetloc.cli.progress import seconds_bar

_MAX_DURATION_S = 4 * 3600  # About 2.5 GB of bag.
_RACKING_S = 60.0
_MAX_DAY = 3650


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.", show_default=False)],
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", help="Seconds to drive. Without it: one lap, or 60 s in racking."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Picks the hall's contents and all noise.")] = 0,
    every_aisle: Annotated[
        bool, typer.Option("--every-aisle", help="Drive through every aisle, as for mapping.")
    ] = False,
    site: Annotated[
        str,
        typer.Option(metavar="NAME", help="hall, or one with pallet racking: racking, symmetric or plain."),
    ] = "hall",
    restocked: Annotated[
        float, typer.Option(metavar="SHARE", help="Of the pallet places, those restocked each night: 0 to 1.")
    ] = 0.0,
    day: Annotated[
        int | None, typer.Option(metavar="N", help="Days since the survey. Without it: 1.")
    ] = None,
    rebuilt_on: Annotated[
        int | None, typer.Option(metavar="DAY", help="The day on which a fifth of the racks move elsewhere.")
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="KIND", help="A fault, such as spin or restart, or random.")
    ] = None,
) -> None:
    """Record a simulated vehicle in a warehouse: a ROS 2 bag, the true poses, the map and the reflectors.

    Example: fleetloc simulate --out drive --duration 60

    Example: fleetloc simulate --out drive --site racking --restocked 0.5 --fault spin
    """
    if duration is not None and not 0 < duration <= _MAX_DURATION_S:
        raise InputError(f"--duration is {duration:g}; give seconds above 0 and up to {_MAX_DURATION_S}")
    if seed < 0:
        raise InputError(f"--seed is {seed}; give a whole number from 0 up")
    if site != "hall":
        _simulate_racking(out, duration, seed, every_aisle, site, restocked, day, rebuilt_on, fault or [])
        return
    if restocked or fault or day is not None or rebuilt_on is not None:
        raise InputError("--restocked, --day, --rebuilt-on and --fault need racks; add --site racking")

    from fleetloc.sim import Simulation, Warehouse
    from fleetloc.sim.dataset import write_dataset

    announce_compiling()
    hall = Warehouse(seed=seed)
    lap = hall.survey() if every_aisle else hall.lap()
    duration_s = duration or lap.duration_s
    with seconds_bar("Driving", duration_s) as show:
        write_dataset(out, Simulation(hall.world(), lap.repeating(), seed=seed), duration_s, show)
    print(f"Wrote {duration_s:.0f} s of driving to {out}, with the truth in reference.tum.")


def _simulate_racking(
    out: Path,
    duration_s: float | None,
    seed: int,
    every_aisle: bool,
    style: str,
    restocked: float,
    day: int | None,
    rebuilt_on: int | None,
    kinds: list[str],
) -> None:
    from fleetloc.sim import racking
    from fleetloc.sim.dataset import write_dataset
    from fleetloc.sim.racking.faults import named_faults
    from fleetloc.sim.racking.survey import survey_drive

    if style not in list(racking.Style):
        raise InputError(f"--site is {style!r}; give one of hall, {', '.join(racking.Style)}")
    for flag, value in (("--day", day), ("--rebuilt-on", rebuilt_on)):
        if value is not None and not 0 <= value <= _MAX_DAY:
            raise InputError(f"{flag} is {value}; give a day from 0 to {_MAX_DAY}")
    if every_aisle and (kinds or restocked or day or rebuilt_on is not None):
        raise InputError(
            "--every-aisle is the survey of day 0; leave out the faults and the changes of stock"
        )
    try:
        site = racking.Site(seed, racking.Style(style), restocked, rebuilt_on)
        if every_aisle:
            run = survey_drive(site)
        else:
            faults, day = named_faults(kinds, seed), 1 if day is None else day
            run = racking.drive(site, day, seed=seed, duration_s=duration_s or _RACKING_S, faults=faults)
    except ValueError as error:
        raise InputError(str(error)) from None
    duration_s = duration_s or run.duration_s
    if late := [each for each in run.faults if each.at_s >= duration_s]:
        raise InputError(f"the drive ends before its fault ({late[0]}); give a longer --duration")
    announce_compiling()
    with seconds_bar("Driving", duration_s) as show:
        write_dataset(out, run, duration_s, show, survey=lambda: racking.surveyed_map(site))
    print(f"Wrote {duration_s:.0f} s of driving to {out}, with the truth in reference.tum.")
    for each in run.faults:
        print(f"Fault: {each}")
