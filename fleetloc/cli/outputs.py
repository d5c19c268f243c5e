"""Keeps a command from writing over what it reads."""

from collections.abc import Iterable
from os.path import realpath
from pathlib import Path

from fleet.errors import InputError

_SUFFIXES_OF_A_ROS_MAP = (".yaml", ".yml", ".pgm", ".png", ".bmp")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    taken = {realpath(each) for each in inputs if each}
    for output in filter(None, outputs):
        if realpath(output) in taken and not output.is_char_device():
            raise InputError(
                f"{output}: this file is named twice and would be overwritten; choose another name"
            )
        taken.add(realpath(output))


def check_map_name(out: Path) -> None:
    if out.suffix.lower() in _SUFFIXES_OF_A_ROS_MAP:
        raise InputError(f"--out is {out}; give a name that ends in .flmap")
