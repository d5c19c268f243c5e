"""Runs a program as a user would, and tells what it cost."""

import resource
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from fleet.errors import FleetlocError


class Finished(NamedTuple):
    output: str
    cpu_s: float


def run(*command: object, folder: Path | None = None) -> Finished:
    before_s, words = _children_cpu_s(), list(map(str, command))
    try:
        done = subprocess.run(words, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except OSError as error:
        raise FleetlocError(f"{words[0]}: {error.strerror}") from None
    if done.returncode:
        said = (done.stderr or done.stdout).strip().rpartition("\n")[2]
        raise FleetlocError(f"{Path(words[0]).name} exited with {done.returncode}: {said}")
    return Finished(done.stdout, _children_cpu_s() - before_s)


def fleetloc(*arguments: object) -> Finished:
    return run(sys.executable, "-m", "fleetloc", *arguments)


def replay(data_set: Path, site_map: Path, out: Path, log: Path | None = None) -> Finished:
    """A CARMEN set from its start pose."""
    start = (data_set / "start.txt").read_text().strip()
    return fleetloc("replay", log or log_of(data_set), "--map", site_map, f"--start={start}", "--out", out)


def log_of(data_set: Path) -> Path:
    return data_set / f"{data_set.name}.clf.bz2"


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
