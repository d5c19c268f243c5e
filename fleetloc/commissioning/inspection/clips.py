"""Samples a recording in bounded memory, as clips of a few seconds in which the vehicle moves."""

import math
import random
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge.measurements import Imu, Measurement, OdometryPose, OdometryTwist, Scan, Wheels
from fleet.arrays import Floats
from fleet.vehicle import VehicleSettings
from fleetloc.commissioning.inspection.streams import MIN_GAP_S
from fleetloc.mapping.mounts.drives import WheelDrive, pose_arc, twist_arc

CLIP_S = 5.0  # Long enough to hold the start or the end of a turn.
CLIPS_OF_A_KIND = 16  # This many turning clips and this many straight ones are kept. More only cost time.
SCAN_SPACING_S = 0.09  # Scans closer together tell nothing new.
MAX_READINGS = 10_000  # This bounds a clip if the clock stands still.
TURNING_RAD = 0.2  # Well over what a gyro's bias adds up to in a clip.


class SummedMotion(NamedTuple):
    """This is one sensor's motion, added up from the start of a clip."""

    times: Floats
    sums: Floats  # (n, 3): forward, left and turn; NaN where it does not measure one
    # This is half a period for rates, which may hold at their stamp or be the mean since the last.
    timing_slack_s: float

    def over(self, spans: Floats, axis: int) -> Floats:
        """Returns the motion along one axis within each (start, end) span, or NaN outside the clip."""
        ends = np.interp(spans, self.times, self.sums[:, axis], left=math.nan, right=math.nan)
        return np.asarray(ends[..., 1] - ends[..., 0])


@dataclass
class Clip:
    """A clip holds a few seconds of each scanner's scans, and the motion that the other sensors reported."""

    scans: dict[str, list[Scan]] = field(default_factory=dict)
    summed_motions: dict[str, SummedMotion] = field(default_factory=dict)  # by section of the vehicle file


class Sampler:
    """The sampler keeps a random choice of clips.

    Every clip with motion has the same chance (reservoir sampling).
    """

    def __init__(self, settings: VehicleSettings) -> None:
        self._wheels = settings.wheels
        self._readings: list[Measurement] = []
        self._kept: dict[bool, list[Clip]] = {True: [], False: []}  # by whether the vehicle turns
        self._met = {True: 0, False: 0}
        self._rng = random.Random(0)

    def add(self, each: Measurement) -> None:
        readings = self._readings
        if readings and (abs(each.time - readings[0].time) > CLIP_S or len(readings) >= MAX_READINGS):
            self._close()
        self._readings.append(each)

    def clips(self) -> list[Clip]:
        self._close()
        return self._kept[True] + self._kept[False]

    def _close(self) -> None:
        readings, self._readings = self._readings, []
        clip = Clip(_spaced_scans(readings))
        if not clip.scans:
            return
        clip.summed_motions = self._summed_motions(readings)
        extents = np.nan_to_num([np.ptp(each.sums, axis=0) for each in clip.summed_motions.values()]).reshape(
            -1, 3
        )
        turns = bool((extents[:, 2] > TURNING_RAD).any())
        if turns or extents[:, :2].any():  # The odometry's unit may be wrong, so any travel counts.
            self._met[turns] += 1
            if len(self._kept[turns]) < CLIPS_OF_A_KIND:
                self._kept[turns].append(clip)
            elif (at := self._rng.randrange(self._met[turns])) < CLIPS_OF_A_KIND:
                self._kept[turns][at] = clip

    def _summed_motions(self, readings: list[Measurement]) -> dict[str, SummedMotion]:
        wheels = [each for each in readings if isinstance(each, Wheels)]
        twists = [each for each in readings if isinstance(each, OdometryTwist)]
        poses = [
            OdometryPose(each.time, each.stamp, each.odometry)
            for each in readings
            if isinstance(each, Scan) and each.odometry
        ] or [each for each in readings if isinstance(each, OdometryPose)]
        gyro = np.array([(each.time, each.gyro[2]) for each in readings if isinstance(each, Imu)])
        found: dict[str, SummedMotion | None] = {}
        if wheels and self._wheels:
            drive = WheelDrive(wheels, self._wheels)
            arcs = drive.arcs(np.zeros(len(drive.sigmas)))
            found["wheels"] = _summed(drive.times, arcs, of_rates=self._wheels.readings == "rate")
        elif poses:
            arcs = np.array([pose_arc(*pair) for pair in pairwise(poses)])
            found["odometry"] = _summed(np.array([each.time for each in poses]), arcs, of_rates=False)
        elif twists:
            arcs = np.array([twist_arc(*pair) for pair in pairwise(twists)])
            found["odometry"] = _summed(np.array([each.time for each in twists]), arcs, of_rates=True)
        if len(gyro):
            times, rates = gyro[np.isfinite(gyro[:, 1])].T
            turns = np.diff(times) * (rates[1:] + rates[:-1]) / 2
            found["imu"] = _summed(times, np.outer(turns, (math.nan, math.nan, 1.0)), of_rates=True)
        return {section: each for section, each in found.items() if each}


def _summed(times: Floats, arcs: Floats, *, of_rates: bool) -> SummedMotion | None:
    steps_s = np.diff(times)
    if not len(steps_s) or np.abs(steps_s).max() > MIN_GAP_S:
        return None
    sums = np.vstack([np.zeros(3), arcs]).cumsum(axis=0)
    return SummedMotion(np.maximum.accumulate(times), sums, float(steps_s.mean()) / 2 if of_rates else 0.0)


def _spaced_scans(readings: list[Measurement]) -> dict[str, list[Scan]]:
    scans: dict[str, list[Scan]] = {}
    for each in readings:
        if isinstance(each, Scan):
            kept = scans.setdefault(each.sensor, [])
            if not kept or each.time - kept[-1].time >= SCAN_SPACING_S:
                kept.append(each)
    return scans
