"""Fuses poses from another localizer."""

import math

from edge.filter import layout as at
from edge.filter.context import SensorContext
from edge.filter.observations import HEADING, POSITION, Observation
from edge.measurements import PoseFix
from edge.sensors.fix_gate import DROPPED_SIGMAS, MAX_COORDINATE_M, FixGate
from fleet.geometry import Pose, wrap

# A factor on the stated variance is learned at this rate, over about 20 fixes, and up to this limit.
RISE_RATE, MAX_FACTOR = 0.05, 100.0
MAX_SURPRISE = 9.0  # In that learning, the normalized innovation squared is capped at this for each axis.


class PoseSensor:
    """Fuses pose fixes that are near the estimate, and moves to a run of consistent fixes that are not."""

    def __init__(self, context: SensorContext) -> None:
        self._context, self._settings = context, context.settings.pose
        self._gate = FixGate(context, "pose", self._settings)
        self._factor = 1.0
        self._map_from_filter = Pose()  # The error of the filter's pose according to the last dropped fix.

    def add(self, fix: PoseFix) -> None:
        fusion, integrity, gate = self._context.fusion, self._context.integrity, self._gate
        covariance = fusion.belief_at(fix.time)[1]
        if not all(abs(each) < MAX_COORDINATE_M for each in fix.pose):
            self._context.counters["invalid_pose"] += 1
            return
        sigma_m = gate.sigma(fix.sigma_m, self._settings.sigma_m) * math.sqrt(self._factor)
        sigma_rad = gate.sigma(fix.sigma_rad, self._settings.sigma_rad) * math.sqrt(self._factor)
        believed = fusion.pose
        spread_m2 = max(covariance[at.X, at.X], covariance[at.Y, at.Y]) + sigma_m**2
        spread_rad2 = covariance[at.YAW, at.YAW] + sigma_rad**2

        def is_near(pose: Pose, fixes: int) -> bool:
            squared = (
                fix.pose.distance(pose) ** 2 / spread_m2 + wrap(fix.pose.yaw - pose.yaw) ** 2 / spread_rad2
            )
            return bool(squared < fixes * DROPPED_SIGMAS**2)

        if not integrity.has_pose:
            gate.move(fix.time, fix.pose, sigma_m, sigma_rad)
        elif integrity.is_tracking and is_near(believed, 1):
            self._fuse(fix, sigma_m, sigma_rad)
        else:
            alike = is_near(self._map_from_filter.compose(believed), 2)
            self._map_from_filter = fix.pose.compose(believed.inverse())
            if gate.overrules(fix.time, sigma_m, like_the_last=alike):
                gate.move(fix.time, fix.pose, sigma_m, sigma_rad)
            elif not alike:
                self._learn(MAX_SURPRISE)

    def _fuse(self, fix: PoseFix, sigma_m: float, sigma_rad: float) -> None:
        chi_square = self._context.fusion.observe(
            fix.time,
            Observation(POSITION, fix.pose.x, sigma_m**2, 1.0, 0.0),
            Observation(POSITION, fix.pose.y, sigma_m**2, 0.0, 1.0),
            Observation(HEADING, wrap(fix.pose.yaw), sigma_rad**2),
            outliers=self._gate.outliers,
        )
        self._learn(chi_square / 3)
        self._gate.agreed(fix.time, sigma_m)

    def _learn(self, squared_sigmas: float) -> None:
        """Adapts the factor on the stated variance, which never falls below 1."""
        growth = 1 + RISE_RATE * (min(squared_sigmas, MAX_SURPRISE) - 1)
        self._factor = min(max(self._factor * growth, 1.0), MAX_FACTOR)
