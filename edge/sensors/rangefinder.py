"""Fuses a single rangefinder's distance to the mapped walls (Smieszek and Dobrzanska, 2015)."""

import math

from edge.estimate import MAX_NATS, Judged
from edge.filter.context import SensorContext
from edge.filter.filter import LASER_FRESH_S, NewState
from edge.filter.observations import WALL, Observation
from edge.filter.reading_noise import Prior, ReadingNoise
from edge.maps.field import Field
from edge.measurements import Range
from edge.sensors.wall_cast import plain_wall
from fleet.geometry import Pose

MIN_RANGE_M = 0.02  # Below this a reading is a sensor's code for "none".
SCALE = NewState("rangefinder.scale", 0.005)
BIAS_SIGMA_M, LEAST_SIGMA_M = 0.01, 0.002
GATE_SIGMAS = 3.5  # A reading with a larger innovation is taken to be of something that the map lacks.
# The wall must extend to both sides of the beam by this many sigmas of its aim, and at least by this
# distance.
AIM_SIGMAS, MIN_ASIDE_M = 2.0, 0.1
MAX_ASIDE_M, MAX_TURN_RAD = 20.0, 0.35  # If its aim is less certain, the beam could be on any wall.
BEYOND_M = 3.0  # The wall is looked for this far past the reading, which may be of something in front of it.
# One wall constrains only one direction, so a reading confirms only a pose that is already this certain.
CONFIRMING_SIGMA_M = 0.3
THROUGH_M = 0.3  # A reading that is too long by this much has passed through the mapped wall.
THROUGH_WAY_M = 5.0  # If that goes on for this distance, which is wider than an open gate, the pose is wrong.


class Rangefinder:
    """Compares each reading with the wall that its beam should meet, and fuses those that fit."""

    def __init__(self, context: SensorContext) -> None:
        self._context, self._settings = context, context.settings.rangefinder
        sigma_m, bias_m = self._settings.range_sigma, self._settings.self_calibrate * BIAS_SIGMA_M
        self._noise = ReadingNoise(
            context.fusion, Prior("rangefinder.range", sigma_m, LEAST_SIGMA_M, 2, bias_m, 1)
        )
        self._scale = -1  # The index of the ranges' scale error in the filter, or -1.
        self._through_from: Pose | None = None

    def add(self, reading: Range, field: Field | None) -> None:
        context, integrity = self._context, self._context.integrity
        if not MIN_RANGE_M <= reading.range_m < self._settings.range_max_m:
            context.counters["range_without_return"] += 1
        elif field and integrity.has_pose and integrity.is_tracking:
            if self._scale < 0 and self._settings.self_calibrate:
                self._scale = context.fusion.add_states([SCALE])
            nats = self._fuse(reading, field)
            if nats != 0 and reading.time - context.fusion.fix_time > LASER_FRESH_S:
                integrity.report(Judged(reading.time, nats, "the rangefinder sees through mapped walls"))
        context.fusion.look_at(reading.time)

    def _fuse(self, reading: Range, field: Field) -> float:
        """Fuses the reading if it fits a plain wall, and returns what it shows about the pose."""
        fusion, noise, time = self._context.fusion, self._noise, reading.time
        state, covariance = fusion.belief_at(time)
        pose = Pose(*state[:3].tolist())
        beam = pose.compose(reading.mount)
        aside = (-math.sin(beam.yaw), math.cos(beam.yaw))
        aside_m = max(AIM_SIGMAS * math.sqrt(abs(aside @ covariance[:2, :2] @ aside)), MIN_ASIDE_M)
        turn_rad = AIM_SIGMAS * math.sqrt(covariance[2, 2])
        aimed = aside_m < MAX_ASIDE_M and turn_rad < MAX_TURN_RAD
        wall = plain_wall(field, beam, reading.range_m + BEYOND_M, aside_m, turn_rad) if aimed else None
        if wall is None:
            self._context.counters["range_off_wall"] += 1
            return 0.0
        line = wall.nx, wall.ny, wall.offset_m
        observation = Observation(WALL, reading.range_m, 0.0, *line, *reading.mount, scale=self._scale)
        found = noise.compare(time, reading.mount, reading.range_m, observation, (state, covariance))
        if found.squared > GATE_SIGMAS**2:
            self._context.counters["range_outlier"] += 1
            if found.error < THROUGH_M:
                return 0.0
            self._through_from = self._through_from or pose
            return -MAX_NATS / 3 if pose.distance(self._through_from) > THROUGH_WAY_M else 0.0
        self._through_from = None
        fusion.observe(time, noise.accept(time, found))
        xx, _, _, yy, _, _ = fusion.pose_covariance
        sure = xx + yy < CONFIRMING_SIGMA_M**2
        return MAX_NATS if sure else 0.0
