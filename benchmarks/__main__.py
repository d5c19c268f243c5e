"""`python -m benchmarks SUITE [PART ...]` prints a table, and exits 1 if a target is missed.

It exits 2 if a part needs a program that the machine lacks.

A suite is a package here, and a part is a module in it whose `rows()` yields `Row`s. A suite that has
options of its own defines `add_options(parser)` and `rows(parts, options)` in its package instead.
"""

import argparse
import importlib
import pkgutil
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from benchmarks.table import Row
from fleet.errors import FleetlocError

_HERE = Path(__file__).parent
_VERDICTS = {True: "met", False: "MISSED", None: ""}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    suites = [each.name for each in pkgutil.iter_modules([str(_HERE)]) if each.ispkg]
    parser.add_argument("suite", choices=suites)
    parser.add_argument("parts", nargs="*", help="default: all of the suite")
    named = sys.argv[1] if len(sys.argv) > 1 and sys.argv[1] in suites else None
    suite = importlib.import_module(f"benchmarks.{named}") if named else None
    if hasattr(suite, "add_options"):
        suite.add_options(parser)
    arguments = parser.parse_args()
    names = [each.name for each in pkgutil.iter_modules([str(_HERE / arguments.suite)])]
    names = [name for name in names if not name.startswith("_")]
    if unknown := set(arguments.parts) - set(names):
        parser.error(f"no part {min(unknown)}; use any of {', '.join(names)}")
    print("| case | data | target | measured | |\n|---|---|---|---|---|")
    failed = lacking = False
    for name, rows in _tables(arguments, arguments.parts or names).items():
        try:
            for row in rows():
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


def _tables(arguments: argparse.Namespace, parts: list[str]) -> dict[str, Callable[[], Iterable[Row]]]:
    """What makes the rows, by the name under which a failure is reported."""
    suite = importlib.import_module(f"benchmarks.{arguments.suite}")
    if hasattr(suite, "add_options"):
        return {arguments.suite: partial(suite.rows, parts, arguments)}
    return {part: partial(_rows_of, f"{suite.__name__}.{part}") for part in parts}


def _rows_of(module: str) -> Iterable[Row]:
    return importlib.import_module(module).rows()


def _skips() -> tuple[type[BaseException], ...]:
    """What the tests' rigs raise for a missing program. Parts that use no rig do not load pytest."""
    pytest = sys.modules.get("pytest")
    return (pytest.skip.Exception,) if pytest else ()


if __name__ == "__main__":
    sys.exit(main())
