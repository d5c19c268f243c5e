"""What a command puts out: never over what it reads, and its summary never into its data."""

import json
import sys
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


def print_summary(out: Path, text: str, facts: object, as_json: bool) -> None:
    """On stderr if `out` may be the standard output."""
    stream = sys.stdout if out.is_file() and not out.is_symlink() else sys.stderr
    print(json.dumps(facts) if as_json else text, file=stream)


def check_map_name(out: Path) -> None:
    if out.suffix.lower() in _SUFFIXES_OF_A_ROS_MAP:
        raise InputError(f"--out is {out}; give a name that ends in .flmap")
