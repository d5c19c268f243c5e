"""Checks the heading against the direction in which fixes show the vehicle to travel.

The filter cannot do this. If a heading sensor holds the yaw at a wrong angle, it blames the receiver.
"""

import math

from edge.sensors.site_frame import MIN_FIT_SIGMA_M
from edge.sensors.track_fit import TrackFit
from fleet.geometry import wrap

STRETCH_RAD = 0.1  # A stretch of track ends once it shows the heading this well.
WRONG_SIGMAS = 4.0  # It ends sooner if it contradicts the heading by this many sigmas.
MAX_GAP_S = 10.0
# A heading that some stretch has confirmed is given up only after this many in a row contradict it alike,
# since among buildings the fixes stray too.
RUN_STRETCHES = 5


class CourseCheck:
    """Lays the dead-reckoned track over the fixes, one stretch at a time. Points are complex numbers."""

    def __init__(self) -> None:
        self.is_confirmed = False
        self._fit, self._time, self._reckoned = TrackFit(), -math.inf, 0j
        self._run, self._turn = 0, 0.0

    def refutes(self, time: float, step: complex, point: complex, sigma_m: float) -> bool:
        """Takes a fix and the `step` that was reckoned since the last. True if the heading is wrong."""
        if not abs(time - self._time) < MAX_GAP_S:
            self._fit = TrackFit()
        self._time, self._reckoned = time, self._reckoned + step
        _, turn, sigma = self._fit.add(self._reckoned, point, max(sigma_m, MIN_FIT_SIGMA_M))
        if abs(turn) > WRONG_SIGMAS * max(sigma, STRETCH_RAD):
            self._run = self._run + 1 if abs(wrap(turn - self._turn)) < abs(turn) / 2 else 1
            self._fit, self._turn = TrackFit(), turn
            return self._run >= (RUN_STRETCHES if self.is_confirmed else 1)
        if sigma < STRETCH_RAD:
            self._fit, self._run, self.is_confirmed = TrackFit(), 0, True
        return False
