"""What is asked of live input, whichever way it comes."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.table import Row

MAX_DELAY_MS, MAX_APART_M = 5.0, 0.01


def live_rows(way: str, delays_s: Sequence[float], apart_m: float) -> Iterator[Row]:
    median, high, worst = np.percentile(delays_s, [50, 99, 100]) * 1e3
    yield Row(
        f"turtlebot4 through {way}: scan to pose, 99th percentile",
        "real",
        f"{MAX_DELAY_MS:g} ms",
        f"{high:.1f} ms (median {median:.1f}, worst {worst:.1f}, {len(delays_s)} scans)",
        bool(high <= MAX_DELAY_MS),
    )
    yield Row(
        f"turtlebot4 through {way}: furthest from replay",
        "real",
        f"{MAX_APART_M * 1e3:g} mm",
        f"{apart_m * 1e3:.3f} mm",
        bool(apart_m <= MAX_APART_M),
    )
