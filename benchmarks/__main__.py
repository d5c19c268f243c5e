"""`python -m benchmarks SUITE [PART ...]` prints a table, and exits 1 if a target is missed.

It exits 2 if a part needs a program that the machine lacks.

A suite is a package here, and a part is a module in it whose `rows()` yields `Row`s.
"""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path

from fleet.errors import FleetlocError

_HERE = Path(__file__).parent
_VERDICTS = {True: "met", False: "MISSED", None: ""}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument(
        "suite", choices=[each.name for each in pkgutil.iter_modules([str(_HERE)]) if each.ispkg]
    )
    parser.add_argument("parts", nargs="*", help="default: all of the suite")
    arguments = parser.parse_args()
    names = [each.name for each in pkgutil.iter_modules([str(_HERE / arguments.suite)])]
    names = [name for name in names if not name.startswith("_")]
    if unknown := set(arguments.parts) - set(names):
        parser.error(f"no part {min(unknown)}; use any of {', '.join(names)}")
    print("| case | data | target | measured | |\n|---|---|---|---|---|")
    failed = lacking = False
    for name in arguments.parts or names:
        try:
            for row in importlib.import_module(f"benchmarks.{arguments.suite}.{name}").rows():
                verdict = _VERDICTS[None if row.met is None else bool(row.met)]
                print(f"| {row.case} | {row.data} | {row.target} | {row.measured} | {verdict} |", flush=True)
                failed |= verdict == "MISSED"
        except FleetlocError as error:
            print(f"| {name} | | | not run: {error} | |", flush=True)
            failed = True
        except _skips() as skip:
            print(f"benchmarks: {arguments.suite} {name} {skip}; install it, then run again", file=sys.stderr)
            lacking = True
    return 2 if lacking else int(failed)


def _skips() -> tuple[type[BaseException], ...]:
    """What the tests' rigs raise for a missing program. Parts that use no rig do not load pytest."""
    pytest = sys.modules.get("pytest")
    return (pytest.skip.Exception,) if pytest else ()


if __name__ == "__main__":
    sys.exit(main())
