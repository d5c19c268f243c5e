"""Scanners that reach only 3.5 m. The vehicle is told its start pose, and must keep it."""

from benchmarks.integrity._basement import in_the_basement
from benchmarks.integrity._case import Case, Target
from benchmarks.integrity._recorded import Carmen

_RANGE_M = 3.5
_KEPT = Target(drivable=0.95, worst_m=0.5)

CASES = (
    Case("intel-short", "120 s of intel, cut to 3.5 m", Carmen("intel", 120, _RANGE_M), _KEPT, "real"),
    Case("fr079-short", "60 s of fr079, cut to 3.5 m", Carmen("fr079", 60, _RANGE_M), _KEPT, "real"),
    Case(
        "basement",
        "MIT's Stata basement, furnished, with a person alongside",
        in_the_basement,
        _KEPT,
        uses_real_map=True,
    ),
    Case(
        "intel-whole",
        "all of intel, cut to 3.5 m",
        Carmen("intel", range_max_m=_RANGE_M),
        _KEPT,
        "real",
        seeded=False,
    ),
    Case(
        "fr079-whole",
        "all of fr079, cut to 3.5 m",
        Carmen("fr079", range_max_m=_RANGE_M),
        _KEPT,
        "real",
        seeded=False,
    ),
)
