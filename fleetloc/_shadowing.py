"""Deals with a user's own modules that have the name of one of our internal packages.

Those packages have common names, such as `fleet` and `server`. Python looks in the folder of the running
script first, so a `fleet.py` there would be imported in place of ours.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

_HOME = Path(__file__).parents[1]  # Our packages are always installed side by side.


def refuse_shadows(*packages: str) -> None:
    """Raises an ImportError that names the first file in the way.

    This is for a user's program, which may need its own module: Python holds only one of each name.
    """
    for name in packages:
        module = sys.modules.get(name)
        spec = None if module else find_spec(name)
        file = spec.origin if spec else getattr(module, "__file__", None)
        if file and not _is_ours(file, name):
            shadow = Path(file).parent if Path(file).stem == "__init__" else file
            raise ImportError(f"{shadow} hides the package `{name}` that fleetloc needs; rename it")


def prefer_ours(*packages: str) -> None:
    """Moves our folder ahead of the first one on `sys.path` that holds a module with one of these names.

    This is for our own command, which needs none of the user's modules. Its child processes inherit the path.
    """
    for position, folder in enumerate(sys.path):
        for name in packages:
            spec = PathFinder.find_spec(name, [folder])
            if spec and spec.origin and not _is_ours(spec.origin, name):
                sys.path.insert(position, str(_HOME))
                return


def _is_ours(file: str, package: str) -> bool:
    return Path(file).resolve() == (_HOME / package / "__init__.py").resolve()
