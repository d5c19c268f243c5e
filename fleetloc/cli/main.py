"""Runs a command, and turns errors into one line and an exit status."""

import importlib
import logging
import pkgutil
import sys
from typing import NoReturn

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
        _fail(str(error), error.exit_status)
    except OSError as error:
        if not error.filename:
            raise
        _fail(f"{error.filename}: {error.strerror}; check the disk, then run again", 1)


def _fail(message: str, exit_status: int) -> NoReturn:
    print(f"fleetloc: {' '.join(message.splitlines())}", file=sys.stderr)
    sys.exit(exit_status)
