"""Runs a command, and turns errors into one line and an exit status."""

import importlib
import logging
import pkgutil
import sys

from fleet.errors import FleetlocError
from fleetloc.cli import commands
from fleetloc.cli.app import app


def main() -> None:
    logging.basicConfig(level=logging.WARNING, format="fleetloc: %(message)s")
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    try:
        app(prog_name="fleetloc")
    except FleetlocError as error:
        print(f"fleetloc: {' '.join(str(error).splitlines())}", file=sys.stderr)
        sys.exit(error.exit_status)
