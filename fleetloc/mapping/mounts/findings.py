"""Defines what the fit of the mounts finds."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fleet.arrays import Floats

CLEAR_MARGINS = 2.0  # A change of this many margins is no chance.


class Change(NamedTuple):
    """This is how much must be added to one stated value. The truth lies within `margin` 95% of the time."""

    amount: float = 0.0
    margin: float = math.inf  # It is infinite, and `amount` is 0, if the drive does not show the value.

    @property
    def is_shown(self) -> bool:
        return self.margin < math.inf

    @property
    def is_clear(self) -> bool:
        """Tells whether the stated value is surely wrong."""
        return abs(self.amount) > CLEAR_MARGINS * self.margin


UNSHOWN = Change()


@dataclass(frozen=True)
class ScannerFit:
    """These are the changes to one scanner's settings, in metres, radians and seconds."""

    origin: complex  # x + iy, as stated
    stated_sweep_s: float
    x: Change = UNSHOWN
    y: Change = UNSHOWN
    yaw: Change = UNSHOWN
    delay_s: Change = UNSHOWN  # It goes with the fitted sweep if that is clear, else with the stated one.
    sweep_s: Change = UNSHOWN
    obstacle: str = ""  # What hides values of this scanner, however the vehicle drives.

    @property
    def changes(self) -> dict[str, Change]:
        return {name: getattr(self, name) for name in ("x", "y", "yaw", "delay_s", "sweep_s")}


@dataclass(frozen=True)
class MountFit:
    """This is all that one drive shows, with the odometry's crab and delay taken as given."""

    scanners: dict[str, ScannerFit] = field(default_factory=dict)  # by `Scan.sensor`
    imu: dict[str, Change] = field(default_factory=dict)  # "yaw" and "delay_s", if there is an IMU
    wheels: dict[str, Change] = field(default_factory=dict)  # The errors that `Drive.sigmas` names.
    # Rows of time, x, y, yaw and the number of the window. Each window has a frame of its own.
    track: Floats = field(default_factory=lambda: np.zeros((0, 5)))
    contradiction: str = (
        ""  # If no mounts make the scans follow the odometry, this says how. Nothing is shown then.
    )
