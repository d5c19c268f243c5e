"""A case of the suite, and the target that it must meet."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from benchmarks.integrity._track import Track

# These three hold for every case.
MAX_OVER_SHARE = 0.001  # Of the drivable poses, those whose error may exceed their bound.
MAX_OVER_S = 0.5  # For how long on end.
MIN_RECOVERED_SHARE = 0.95  # Of the poses from RECOVERY_S after the scans can tell the place: drivable.
RECOVERY_S = 10.0


class Target(NamedTuple):
    """What a case must meet besides. None: it is not judged."""

    rms_m: float | None = None
    localized: float | None = None
    median_bound_m: float | None = None
    drivable: float | None = None
    worst_m: float | None = None  # Of all poses, also those that are not drivable.

    def __str__(self) -> str:
        words = (
            self.rms_m and f"{1000 * self.rms_m:g} mm RMS",
            self.localized and f"{self.localized:.1%} localized",
            self.median_bound_m and f"median bound {1000 * self.median_bound_m:g} mm",
            self.drivable and f"{self.drivable:.0%} drivable",
            self.worst_m and f"never {self.worst_m:g} m off",
            f"over bound {MAX_OVER_SHARE:.1%}, {MAX_OVER_S:g} s; recovered {MIN_RECOVERED_SHARE:.0%}",
        )
        return "; ".join(each for each in words if each)


class Case(NamedTuple):
    name: str
    title: str
    run: Callable[[int], Track]  # Takes the seed. It goes to other processes, so it cannot be a lambda.
    target: Target = Target()
    data: Literal["real", "simulated"] = "simulated"
    seeded: bool = True  # False: a whole recording, which is run once.
    uses_real_map: bool = False

    @property
    def needs_data(self) -> bool:
        return self.data == "real" or self.uses_real_map
