"""Fixes from another localizer."""

import math

from edge.fusion import layout as at
from edge.fusion.observations import HEADING, POSITION, Observation
from edge.measurements import PoseFix
from edge.sensors.rig import Rig
from edge.sensors.standing import DROPPED_SIGMAS, MAX_COORDINATE_M, Standing
from fleet.geometry import Pose, wrap

RISE_RATE, MAX_FACTOR = 0.05, 100.0  # Of the factor on the stated variance, learned over about 20 fixes.
MAX_SURPRISE = 9.0  # squared sigmas on each axis


class PoseSensor:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._settings = rig, rig.settings.pose
        self._standing = Standing(rig, "pose", self._settings)
        self._factor = 1.0
        self._map_from_filter = Pose()  # according to the last dropped fix

    def add(self, fix: PoseFix) -> None:
        fusion, integrity, standing = self._rig.fusion, self._rig.integrity, self._standing
        covariance = fusion.belief_at(fix.time)[1]
        if not all(abs(each) < MAX_COORDINATE_M for each in fix.pose):
            self._rig.counters["invalid_pose"] += 1
            return
        sigma_m = standing.sigma(fix.sigma_m, self._settings.sigma_m) * math.sqrt(self._factor)
        sigma_rad = standing.sigma(fix.sigma_rad, self._settings.sigma_rad) * math.sqrt(self._factor)
        believed = fusion.pose
        spread_m2 = max(covariance[at.X, at.X], covariance[at.Y, at.Y]) + sigma_m**2
        spread_rad2 = covariance[at.YAW, at.YAW] + sigma_rad**2

        def is_near(pose: Pose, fixes: int) -> bool:
            squared = (
                fix.pose.distance(pose) ** 2 / spread_m2 + wrap(fix.pose.yaw - pose.yaw) ** 2 / spread_rad2
            )
            return bool(squared < fixes * DROPPED_SIGMAS**2)

        if not integrity.has_pose:
            standing.move(fix.time, fix.pose, sigma_m, sigma_rad)
        elif integrity.is_tracking and is_near(believed, 1):
            self._fuse(fix, sigma_m, sigma_rad)
        else:
            alike = is_near(self._map_from_filter.compose(believed), 2)
            self._map_from_filter = fix.pose.compose(believed.inverse())
            if standing.overrules(fix.time, sigma_m, like_the_last=alike):
                standing.move(fix.time, fix.pose, sigma_m, sigma_rad)
            elif not alike:
                self._learn(MAX_SURPRISE)

    def _fuse(self, fix: PoseFix, sigma_m: float, sigma_rad: float) -> None:
        chi_square = self._rig.fusion.observe(
            fix.time,
            Observation(POSITION, fix.pose.x, sigma_m**2, 1.0, 0.0),
            Observation(POSITION, fix.pose.y, sigma_m**2, 0.0, 1.0),
            Observation(HEADING, wrap(fix.pose.yaw), sigma_rad**2),
            outliers=self._standing.outliers,
        )
        self._learn(chi_square / 3)
        self._standing.agreed(fix.time, sigma_m)

    def _learn(self, squared_sigmas: float) -> None:
        growth = 1 + RISE_RATE * (min(squared_sigmas, MAX_SURPRISE) - 1)
        self._factor = min(max(self._factor * growth, 1.0), MAX_FACTOR)
