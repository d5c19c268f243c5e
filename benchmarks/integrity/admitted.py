"""Sites that are hard by nature: plain aisles, symmetric halls, and maps with holes or old racks."""

from dataclasses import replace

from benchmarks.integrity._case import Case
from benchmarks.integrity._racking import Racking
from benchmarks.integrity._recorded import Carmen
from fleetloc.sim.racking import Style

# With this range, both ends of the aisle are out of view when the fault comes.
_PLAIN = Racking(style=Style.PLAIN, range_max_m=6.0, duration_s=60.0)
_SYMMETRIC = Racking(style=Style.SYMMETRIC)

CASES = (
    Case("plain", "plain aisles of 50 m and a 6 m range", _PLAIN),
    Case("plain-spin", "plain aisles, the wheels spin", replace(_PLAIN, faults=("spin",))),
    Case("plain-skid", "plain aisles, the wheels skid", replace(_PLAIN, faults=("skid",))),
    Case(
        "plain-hop",
        "plain aisles, carried one aisle",
        replace(_PLAIN, faults=("carried-aisle",), duration_s=70.0),
    ),
    Case("symmetric", "a symmetric hall, all restocked", _SYMMETRIC),
    Case("symmetric-spin", "that hall, the wheels spin", replace(_SYMMETRIC, faults=("spin",))),
    Case("symmetric-no-start", "that hall, no start pose", replace(_SYMMETRIC, told_start=False)),
    Case("rebuilt", "among racks that were rebuilt since the survey", Racking(rebuilt=True)),
    Case("hole", "a 16 m hole in the map and an 8 m range", Racking(range_max_m=8.0, hole_m=16.0)),
    Case("intel-hole", "intel, a 5 m hole in the map", Carmen("intel", 150, hole_m=5.0), data="real"),
    Case("fr079-hole", "fr079, a 5 m hole in the map", Carmen("fr079", 90, hole_m=5.0), data="real"),
)
