"""Checks that a command overwrites no input, and prints its summary apart from its data."""

import json
import sys
from collections.abc import Iterable
from os.path import realpath
from pathlib import Path

from fleet.errors import InputError

YAML_SUFFIXES = (".yaml", ".yml")
_SUFFIXES_OF_A_ROS_MAP = (*YAML_SUFFIXES, ".pgm", ".png", ".bmp")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Raises InputError if an output is also an input, or is named twice."""
    taken = {realpath(each) for path in inputs if path for each in (path, *_recorded_in(path))}
    for output in filter(None, outputs):
        if realpath(output) in taken and not output.is_char_device():
            raise InputError(
                f"{output}: this file is named twice and would be overwritten; choose another name"
            )
        taken.add(realpath(output))


def _recorded_in(folder: Path) -> list[Path]:
    """Returns the files of the recording if an input is a folder, and otherwise none."""
    if not folder.is_dir():
        return []
    from edge.inputs.recording import recorded_files

    return recorded_files(folder)


def check_suffix(out: Path, *suffixes: str) -> None:
    if out.suffix.lower() not in suffixes:
        raise InputError(f"--out is {out}; give a name that ends in {suffixes[0]}")


def printable(line: str) -> str:
    """Blanks control characters, so that text from a recording or another user cannot steer the terminal."""
    return "".join(each if each.isprintable() else " " for each in line)


def print_result(facts: object, as_json: bool, lines: Iterable[str]) -> None:
    """Prints a command's result: `facts` as one line of JSON if the user asked for it, or else the lines."""
    for line in [json.dumps(facts)] if as_json else lines:
        print(line)


def print_summary(out: Path, text: str, facts: object, as_json: bool) -> None:
    """Prints a command's summary, on stderr if `out` may be the standard output."""
    stream = sys.stdout if out.is_file() and not out.is_symlink() else sys.stderr
    print(json.dumps(facts) if as_json else text, file=stream)


def check_map_name(out: Path) -> None:
    if out.suffix.lower() in _SUFFIXES_OF_A_ROS_MAP:
        raise InputError(f"--out is {out}; give a name that ends in .flmap")
