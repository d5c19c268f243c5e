"""What is asked of live input, whichever way it comes. Delays are judged against the last release's."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.table import Row
from tests.compatibility.programs import ROOT, released_source

MAX_APART_M = 0.01
MAX_RATIOS = (1.0, 2.0, 5.0)  # Of the median, the 99th percentile and the worst, to the release's median.
# The bag was recorded in another building, so on this map the vehicle searches from start to end.
FOREIGN_MAP = "maps/mit_stata_basement/basement_fixed.map.yaml"
SEARCHING_S = 20.0  # So much of the bag is sent then, because the release holds up a scan for each search.
MIN_SEARCHING_SHARE = 0.9  # With fewer poses that are not drivable, the case does not measure what it says.


class Heard(NamedTuple):
    """What the sender heard in one run."""

    delays_s: Sequence[float]  # One for each scan.
    apart_m: float  # The furthest that a pose was from a plain replay's. It is NaN while searching.
    undrivable_share: float


def live_rows(way: str, run: Callable[[Path, bool], Heard]) -> Iterator[Row]:
    """`run` takes the source tree of the agent, and whether the vehicle is to search."""
    case, usual_ms = f"turtlebot4 through {way}", np.nan
    for is_searching, doing in ((False, "tracking"), (True, "searching")):
        released, today = run(released_source(), is_searching), run(ROOT, is_searching)
        usual_ms = usual_ms if is_searching else _figures_ms(released)[0]
        yield Row(f"{case}, {doing}: scan to pose in the release", "real", "", _text(released))
        limits_ms = usual_ms * np.array(MAX_RATIOS)
        is_as_named = not is_searching or today.undrivable_share >= MIN_SEARCHING_SHARE
        yield Row(
            f"{case}, {doing}: scan to pose",
            "real",
            "median {:.1f} ms, 99th percentile {:.1f}, worst {:.1f}".format(*limits_ms),
            _text(today),
            bool((_figures_ms(today) <= limits_ms).all() and is_as_named),
        )
        if not is_searching:
            apart = f"{MAX_APART_M * 1e3:g} mm", f"{today.apart_m * 1e3:.3f} mm"
            yield Row(f"{case}: furthest from replay", "real", *apart, bool(today.apart_m <= MAX_APART_M))


def _figures_ms(heard: Heard) -> np.ndarray:
    return np.percentile(heard.delays_s, [50, 99, 100]) * 1e3


def _text(heard: Heard) -> str:
    figures = "median {:.1f} ms, 99th percentile {:.1f}, worst {:.1f}".format(*_figures_ms(heard))
    return f"{figures} ({len(heard.delays_s)} scans, {heard.undrivable_share:.0%} of poses not drivable)"
