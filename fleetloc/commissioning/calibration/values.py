"""Defines a fitted value as the user sees it, and words it."""

import math
from typing import NamedTuple

from fleetloc.mapping.mounts.findings import Change

DIGITS = 6


class Value(NamedTuple):
    """This is one setting of the vehicle file, before and after the fit."""

    setting: str  # such as "odometry.scale" or "lasers[/scan].mount.x"
    given: float
    value: float
    uncertainty: float | None  # The truth lies this close 95% of the time. None: the drive does not show it.

    @classmethod
    def of(cls, setting: str, given: float, change: Change) -> "Value":
        if not change.is_shown:
            return cls(setting, given, given, None)
        return cls(setting, given, rounded(given + change.amount), float(f"{change.margin:.2g}"))

    def __str__(self) -> str:
        if self.uncertainty is None:
            return f"{self.setting}: not shown, and left at {self.given:g}"
        places = min(max(1 - math.floor(math.log10(self.uncertainty or 1e-9)), 0), 9)
        change = self.value - self.given
        amount = f"{change:+.{places}f}"
        if self.setting.endswith("yaw"):
            amount = f"{math.degrees(change):+.2f} degrees"
        return f"{self.setting}: {self.value:.{places}f} +- {self.uncertainty:.{places}f} ({amount})"


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
