"""Keeps a command from writing over what it reads."""

from collections.abc import Iterable
from os.path import realpath
from pathlib import Path

from fleet.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    taken = {realpath(each) for each in inputs if each}
    for output in filter(None, outputs):
        if realpath(output) in taken and not output.is_char_device():
            raise InputError(
                f"{output}: this file is named twice and would be overwritten; choose another name"
            )
        taken.add(realpath(output))
