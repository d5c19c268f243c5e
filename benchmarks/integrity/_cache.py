"""Keeps drives and maps on disk, under a name that changes with the code that made them."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

from fleet.files import replacing

_ROOT = Path(__file__).resolve().parents[2]
SIMULATOR = ("fleetloc/sim/**/*.py",)
MAPPING = (*SIMULATOR, "fleetloc/mapping/*.py", "fleet/maps/*.py")


def cached(recipe: str, suffix: str, sources: tuple[str, ...], write: Callable[[Path], object]) -> Path:
    """The file that `write` makes. It is made again when the recipe or one of the source files changes."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fleetloc", "integrity")
    name = hashlib.sha256(f"{recipe} {_digest(sources)}".encode()).hexdigest()[:24]
    path = Path(os.environ.get("FLEETLOC_BENCHMARK_CACHE") or default, name + suffix)
    if not path.exists():
        with replacing(path) as scratch:
            write(scratch)
    return path


@cache
def _digest(patterns: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for pattern in patterns:
        if not (paths := sorted(_ROOT.glob(pattern))):
            raise FileNotFoundError(f"no source file matches {pattern}, so the cache would miss its changes")
        for path in paths:
            digest.update(path.read_bytes())
    return digest.hexdigest()
