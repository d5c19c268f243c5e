"""Runs the chosen cases with the chosen seeds, and makes the table."""

import argparse
import importlib
import logging
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path

from benchmarks.integrity._case import Case, Target
from benchmarks.integrity._figures import Figures, exemption, verdict
from benchmarks.integrity._track import Track, write_csv
from benchmarks.integrity.fleet import COMPARISONS, Comparison
from benchmarks.table import Row, public_data
from fleet.errors import InputError

_ORDER = ("stock", "faults", "recordings", "reflectors", "admitted", "short")


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cases", metavar="A,B", help="names or patterns, such as spin,carried-*; default: all"
    )
    parser.add_argument("--seeds", type=parse_seeds, default="0-19", help="such as 0-2,7; default: 0-19")
    parser.add_argument("--jobs", type=_positive, default=1, help="processes to run in; default: 1")
    parser.add_argument("--per-seed", action="store_true", help="also print a row for each seed")
    parser.add_argument(
        "--dump", type=Path, metavar="DIR", help="write each run's poses to DIR/CASE-SEED.csv"
    )
    parser.add_argument("--list", action="store_true", help="name the cases, and run none")


def rows(parts: Sequence[str], options: argparse.Namespace) -> Iterator[Row]:
    """The part `fleet` compares maps, and so has rows of its own. They follow those of the other parts."""
    patterns = options.cases.split(",") if options.cases else ["*"]
    offered = COMPARISONS if "fleet" in parts else ()
    comparisons = [each for each in offered if any(fnmatchcase(each.name, one) for one in patterns)]
    if comparisons:  # A pattern that is meant for these need not match a case as well.
        patterns = [one for one in patterns if not one.startswith("fleet")]
    others = [part for part in parts if part != "fleet"]
    if not comparisons or (others and patterns):
        yield from _case_rows(chosen_cases(others, options.cases and ",".join(patterns)), options)
    for comparison in comparisons:
        yield from _comparison_rows(comparison, options)


def _comparison_rows(comparison: Comparison, options: argparse.Namespace) -> Iterator[Row]:
    if options.list:
        yield Row(f"`{comparison.name}`: {comparison.title}", "simulated", "", "")
        return
    with ProcessPoolExecutor(options.jobs, initializer=logging.disable, initargs=(logging.WARNING,)) as pool:
        results = list(pool.map(comparison.run, options.seeds))
    yield from comparison.rows(results, f", {len(results)} seeds" if len(results) > 1 else "")
    for seed, result in zip(options.seeds, results, strict=True):
        if options.per_seed:
            yield from (
                each._replace(target="", met=None) for each in comparison.rows([result], f" seed {seed}")
            )


def _case_rows(cases: list[Case], options: argparse.Namespace) -> Iterator[Row]:
    if options.list:
        yield from (Row(f"`{each.name}`: {each.title}", each.data, str(each.target), "") for each in cases)
        return
    if any(each.needs_data for each in cases):
        public_data()  # Refuses now, and not after minutes of work.
    seeds = {each.name: options.seeds if each.seeded else [0] for each in cases}
    jobs = [(case, seed, options.dump) for case in cases for seed in seeds[case.name]]
    pooled: list[Track] = []
    with ExitStack() as stack:
        if options.jobs > 1:
            pool = ProcessPoolExecutor(options.jobs)
            stack.callback(pool.shutdown, cancel_futures=True)
        results = pool.map(_run, jobs) if options.jobs > 1 else map(_run, jobs)
        for case in cases:
            tracks = list(islice(results, len(seeds[case.name])))
            pooled += tracks
            runs = f", {len(tracks)} seeds" if len(tracks) > 1 else ""
            yield _row(f"`{case.name}`: {case.title}{runs}", case, tracks)
            for seed, track in zip(seeds[case.name], tracks, strict=True):
                if options.per_seed and case.seeded:
                    faults = "".join(f", {each}" for each in track.events.marks)
                    yield _row(f"`{case.name}` seed {seed}{faults}", case, [track])._replace(
                        target="", met=None
                    )
    data = "real" if all(each.data == "real" for each in cases) else "simulated"
    if len(cases) > 1:
        mixed = ", the real ones too" if len({each.data for each in cases}) > 1 else ""
        figures = verdict(Figures.of(pooled), Target())
        yield Row(f"these {len(pooled)} runs, pooled{mixed}", data, str(Target()), *figures)
    if seconds := exemption(pooled):
        yield Row("carried into the next aisle: the exempt time", data, "", seconds)


def chosen_cases(parts: Sequence[str], patterns: str | None) -> list[Case]:
    modules = (
        importlib.import_module(f"benchmarks.integrity.{part}")
        for part in sorted(set(parts), key=_ORDER.index)
    )
    cases = [case for module in modules for case in module.CASES]
    wanted = patterns.split(",") if patterns else ["*"]
    for pattern in wanted:
        if not any(fnmatchcase(case.name, pattern) for case in cases):
            raise InputError(
                f"no case is called {pattern}; use any of {', '.join(each.name for each in cases)}"
            )
    return [case for case in cases if any(fnmatchcase(case.name, pattern) for pattern in wanted)]


def parse_seeds(text: str) -> list[int]:
    seeds: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise argparse.ArgumentTypeError(f"{text!r} is no list of seeds; give one like 0-2,7")
        seeds += range(int(match[1]), int(match[2] or match[1]) + 1)
    return sorted(set(seeds))


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is no count; give a whole number from 1 up")
    return int(text)


def _run(job: tuple[Case, int, Path | None]) -> Track:
    """The localizer's warnings are shown only for a run that is dumped, as they would bury the table."""
    case, seed, dump = job
    logging.disable(logging.NOTSET if dump else logging.WARNING)
    try:
        track = case.run(seed)
    finally:
        logging.disable(logging.NOTSET)
    if dump:
        write_csv(dump / f"{case.name}-{seed}.csv", track)
    return track


def _row(title: str, case: Case, tracks: Sequence[Track]) -> Row:
    return Row(title, case.data, str(case.target), *verdict(Figures.of(tracks), case.target))
