"""Puts the commands together, and turns errors into one line and an exit status."""

import logging
import sys

import typer

from fleet.errors import FleetlocError

app = typer.Typer(
    help="Localization for fleets of automated guided vehicles.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
map_app = typer.Typer(help="Make maps and exchange them with a server.", no_args_is_help=True)
app.add_typer(map_app, name="map")


def main() -> None:
    logging.basicConfig(level=logging.WARNING, format="fleetloc: %(message)s")
    try:
        app(prog_name="fleetloc")
    except FleetlocError as error:
        print(f"fleetloc: {' '.join(str(error).splitlines())}", file=sys.stderr)
        sys.exit(error.exit_status)
