"""Faults in racking that has all been restocked since the survey."""

from benchmarks.integrity._case import Case
from benchmarks.integrity._racking import Racking

_TITLES = {
    "spin": "the wheels spin",
    "skid": "the wheels skid",
    "carried-aisle": "carried one aisle",
    "carried-bay": "carried one bay",
    "carried-anywhere": "carried anywhere",
    "restart": "the drivers restart while it drives",
    "stamp-ahead": "one scan stamped 1 s ahead",
    "stamp-behind": "one scan stamped 1 s behind",
    "blinded": "one or both scanners covered",
    "frozen": "one or both scanners frozen",
    "no-odometry": "no odometry",
    "random": "random faults, also two at once and during a silence",
}

CASES = (
    *(Case(name, title, Racking(faults=(name,))) for name, title in _TITLES.items()),
    Case("no-start", "no start pose", Racking(told_start=False)),
)
