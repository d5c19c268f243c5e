"""Runs a command, and turns errors into one line and an exit status."""

import atexit
import gc
import importlib
import logging
import os
import pkgutil
import sys
from collections import deque
from typing import NoReturn

from fleet.errors import FleetlocError
from fleetloc.cli import commands
from fleetloc.cli.app import app

_REMEMBERED_WARNINGS = 1000  # An agent runs for months, so there is a limit.


class _ReadersSayItOnce(logging.Filter):
    """This filter drops repeats of a reader's warning, since some commands read a recording several times."""

    def __init__(self) -> None:
        super().__init__()
        self._said: deque[str] = deque(maxlen=_REMEMBERED_WARNINGS)

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith("edge.inputs."):
            if record.getMessage() in self._said:
                return False
            self._said.append(record.getMessage())
        return True


def show_warnings() -> None:
    handler = logging.StreamHandler()
    handler.addFilter(_ReadersSayItOnce())
    logging.basicConfig(level=logging.WARNING, format="fleetloc: %(message)s", handlers=[handler])


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are small, and its idle threads spin.
    atexit.register(gc.freeze)  # Spares a last collection over all that numba has loaded.
    show_warnings()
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
