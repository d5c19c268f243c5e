"""The figures of some runs taken together, and whether they meet a target."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.integrity._case import MAX_OVER_S, MAX_OVER_SHARE, MIN_RECOVERED_SHARE, RECOVERY_S, Target
from benchmarks.integrity._track import Track
from fleet.arrays import Floats


class Figures(NamedTuple):
    """A figure is NaN if no pose counts towards it. Exempt poses count towards no error."""

    rms_m: float  # of the drivable poses
    localized: float
    drivable: float
    median_bound_m: float  # of the drivable poses
    worst_drivable_m: float
    worst_m: float
    over_share: float
    longest_over_s: float
    recovered: float
    unjudged_runs: int  # Those that ended before their recovery was due.
    stopped_runs: int
    cpu_s: float  # of the slowest run

    @classmethod
    def of(cls, tracks: Sequence[Track]) -> "Figures":
        def joined(column: Callable[[Track], np.ndarray]) -> np.ndarray:
            return np.concatenate([column(each) for each in tracks])

        error_m, drivable = joined(lambda each: each.error_m), joined(lambda each: each.drivable)
        scored = ~np.isnan(error_m) & ~joined(lambda each: each.exempt)
        due = [each.seconds >= each.events.told_s + RECOVERY_S for each in tracks]
        return cls(
            rms_m=math.sqrt(_or_nan(np.mean, error_m[scored & drivable] ** 2)),
            localized=_or_nan(np.mean, joined(lambda each: each.states == "localized")),
            drivable=_or_nan(np.mean, drivable),
            median_bound_m=_or_nan(np.median, joined(lambda each: each.bound_m)[drivable]),
            worst_drivable_m=_or_nan(np.max, error_m[scored & drivable]),
            worst_m=_or_nan(np.max, error_m[scored]),
            over_share=_or_nan(np.mean, joined(lambda each: each.over)[scored & drivable]),
            longest_over_s=max(_over_spans_s(each, exempt=False).max(initial=0.0) for each in tracks),
            recovered=_or_nan(np.mean, drivable[np.concatenate(due)]),
            unjudged_runs=sum(not each.any() for each in due),
            stopped_runs=sum(not each.finished for each in tracks),
            cpu_s=max(each.cpu_s for each in tracks),
        )


def verdict(figures: Figures, target: Target) -> tuple[str, bool]:
    """The figures in words, with those that miss the target in bold, and whether none does.

    A vehicle that is never drivable exceeds no bound. It misses on `recovered`, if that was ever due.
    """
    unjudged = f" (never due in {figures.unjudged_runs})" if figures.unjudged_runs else ""
    said = [
        (f"{_length(figures.rms_m)} RMS", _at_most(figures.rms_m, target.rms_m)),
        (f"{_share(figures.localized, 1)} localized", _at_most(target.localized, figures.localized)),
        (f"{_share(figures.drivable, 1)} drivable", _at_most(target.drivable, figures.drivable)),
        (
            f"median bound {_length(figures.median_bound_m)}",
            _at_most(figures.median_bound_m, target.median_bound_m),
        ),
        (f"worst drivable {_length(figures.worst_drivable_m)}", True),
        (f"over bound {_share(figures.over_share, 2)}", not figures.over_share > MAX_OVER_SHARE),
        (f"for {figures.longest_over_s:.2f} s", figures.longest_over_s <= MAX_OVER_S),
        (f"recovered {_share(figures.recovered, 1)}{unjudged}", not figures.recovered < MIN_RECOVERED_SHARE),
        (f"{figures.cpu_s:.1f} s CPU", True),
    ]
    if target.worst_m:
        said.insert(5, (f"worst of all {_length(figures.worst_m)}", figures.worst_m < target.worst_m))
    if figures.stopped_runs:
        said.append((f"{figures.stopped_runs} stopped as slower than real time", False))
    return ", ".join(words if met else f"**{words}**" for words, met in said), all(met for _, met in said)


def exemption(tracks: Sequence[Track]) -> str:
    """How long the exemptions lasted, and how much of that time was used. Empty if there were none."""
    carried = [(each, each.events.exempt) for each in tracks if each.events.exempt]
    if not carried:
        return ""
    allowed_s = [
        max(min(mark.until_s, each.seconds.max(initial=0.0)) - mark.from_s, 0.0) for each, mark in carried
    ]
    used_s = [_over_spans_s(each, exempt=True).sum() for each, _ in carried]
    return (
        f"in {len(carried)} of the runs: "
        f"exempt for a median {np.median(allowed_s):.1f} s, at most {max(allowed_s):.1f} s; "
        f"drivable and over bound for a median {np.median(used_s):.1f} s of that, at most {max(used_s):.1f} s"
    )


def _over_spans_s(track: Track, *, exempt: bool) -> Floats:
    """From the first to the last pose of each unbroken run over the bound, inside or outside the exemption.

    A drivable pose without a reference neither breaks a run nor adds to it.
    """
    known = ~np.isnan(track.error_m) | ~track.drivable
    over, seconds = (track.over & (track.exempt == exempt))[known], track.seconds[known]
    edges = np.diff(over.astype(int), prepend=0, append=0)
    return seconds[np.flatnonzero(edges < 0) - 1] - seconds[np.flatnonzero(edges > 0)]


def _or_nan(reduce: Callable[[np.ndarray], float], values: np.ndarray) -> float:
    return float(reduce(values)) if len(values) else math.nan


def _at_most(value: float | None, limit: float | None) -> bool:
    return value is None or limit is None or value <= limit


def _length(metres: float) -> str:
    return "n/a" if math.isnan(metres) else f"{1000 * metres:.1f} mm" if metres < 0.1 else f"{metres:.2f} m"


def _share(share: float, decimals: int) -> str:
    return "n/a" if math.isnan(share) else f"{share:.{decimals}%}"
