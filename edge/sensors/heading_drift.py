"""Detects a drifting heading sensor by comparing it with the gyro.

The filter cannot do this, because it takes a slow drift for the gyro's bias.
"""

import math

from fleet.geometry import wrap
from fleet.vehicle import VehicleSettings

WINDOW_S = 10.0
MAX_GAP_S = 0.5  # Across a longer gap the gyro's turn is not known.
TOLERANCE_RAD, TURN_SHARE = 0.04, 0.03  # These allow for the gyro's wandering bias and for its scale error.
SIGMAS = 4.0


class HeadingDrift:
    """Averages the difference between the heading and the integrated gyro over successive windows.

    A constant gyro bias makes that difference grow steadily, so the means of three windows lie on a line. If
    they do not, the heading sensor was disturbed.
    """

    def __init__(self, settings: VehicleSettings) -> None:
        self._gyro_sigma, self._wander_rad = settings.imu.gyro_sigma, settings.heading.wander_rad
        self._time = -math.inf
        self._yaw = self._apart = self._since = self._sum = self._turned = 0.0
        self._count = 0
        # For each window, the mean difference and the angle turned.
        self._windows: list[tuple[float, float]] = []

    def agrees(self, time: float, yaw: float, rate: float, variance: float) -> bool | None:
        """Returns whether the sensors agree at the end of a window, and None at other times.

        `variance` is that of one heading reading.
        """
        dt, turn = time - self._time, wrap(yaw - self._yaw)
        self._time, self._yaw = time, yaw
        if not (abs(dt) < MAX_GAP_S and math.isfinite(rate)):
            self._windows.clear()
            self._open(time)
            return None
        self._apart += turn - rate * dt
        self._sum, self._count, self._turned = (
            self._sum + self._apart,
            self._count + 1,
            self._turned + rate * dt,
        )
        if time - self._since < WINDOW_S:
            return None
        self._windows = [*self._windows[-2:], (self._sum / self._count, abs(self._turned))]
        noise = (6 * variance + (self._gyro_sigma * WINDOW_S) ** 2) / self._count + self._wander_rad**2
        self._open(time)
        if len(self._windows) < 3:
            return None
        (first, middle, last), turns = zip(*self._windows, strict=True)
        limit = math.hypot(TOLERANCE_RAD, TURN_SHARE * sum(turns), SIGMAS * math.sqrt(noise))
        if abs(first - 2 * middle + last) < limit:
            return True
        self._windows.clear()  # One disturbance counts once.
        return False

    def _open(self, time: float) -> None:
        self._since, self._sum, self._count, self._turned = time, 0.0, 0, 0.0
