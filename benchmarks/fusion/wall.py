"""Following a wall with one rangefinder, on wheels whose radii are 1% apart (Smieszek, 2015)."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.table import Row
from edge.filter.context import SensorContext
from edge.filter.filter import Filter
from edge.integrity.state import Begun, Integrity
from edge.maps.prepared import PreparedMap
from edge.measurements import Range, Wheels
from edge.sensors.rangefinder import Rangefinder
from edge.sensors.wheels import WheelSensor
from fleet.geometry import Pose
from fleet.settings import validate
from fleet.vehicle import VehicleSettings
from fleetloc.sim import corridor, ideal_map

WHEELS = {
    "kind": "differential",
    "names": ["left", "right"],
    "unit": "metres",
    "readings": "step",
    "track_m": 0.8,
}
TRACK_M, RATIO = 0.8, 1.01  # the right radius over the left
SPEED_M_S, STEP_S, STEPS = 0.5, 0.05, 2400
WALL_M, RANGE_SIGMA_M, SLIP_SHARE = 1.5, 0.02, 0.005
NOISE = {"distance_sigma": 0.001, "veer_sigma": 0.002, "turn_sigma": 0.002}  # that slip, rounded up
MOUNT = Pose(0.4, -0.5, -math.pi / 2)
THICKNESS_M = 0.2  # of the simulator's walls
SITE = Pose(1.03, 2.07, 0.3)
STEERING = 4.0  # rad/s for each metre that the rangefinder's place is off


class Drive(NamedTuple):
    ratio: float
    spread_m: float  # of the true distance from the wall, once settled


def drive(prepared: PreparedMap, seed: int, *, filtered: bool, odometry: dict[str, float]) -> Drive:
    """Steer by the filter's distance from the wall, or by the raw reading. A box stands by the wall."""
    rng, settings = (
        np.random.default_rng(seed),
        validate(VehicleSettings, {"wheels": WHEELS, "odometry": odometry}, "the benchmark"),
    )
    counters: Counter[str] = Counter()
    integrity = Integrity()
    integrity.report(Begun(given=True))
    context = SensorContext(settings, Filter(settings, counters), integrity, counters)
    wheels, rangefinder, truth, offsets = WheelSensor(context), Rangefinder(context), Pose(3.0), []
    context.fusion.begin(0.0, SITE.compose(truth), np.diag([0.1, 0.1, 0.03]) ** 2)
    turn_rate = 0.0
    for time in STEP_S * np.arange(1, STEPS + 1):
        asked = (SPEED_M_S + np.array([-0.5, 0.5]) * TRACK_M * turn_rate) * STEP_S
        left, right = asked * (1.0, RATIO) * rng.normal(1.0, SLIP_SHARE, 2)
        turn, ahead = (right - left) / TRACK_M, (left + right) / 2
        truth = truth.compose(Pose(ahead, ahead * turn / 2, turn))
        sensor = truth.compose(MOUNT)
        range_m = (sensor.y + WALL_M - 0.15 * (30.0 < sensor.x < 30.3)) / math.cos(truth.yaw)
        range_m += rng.normal(0.0, RANGE_SIGMA_M)
        wheels.add(Wheels(time, time, tuple(asked.tolist())))
        rangefinder.add(Range(time, time, range_m, MOUNT), prepared.field)
        believed = SITE.between(Pose(*context.fusion.summary[:3].tolist())).compose(MOUNT)
        turn_rate = -STEERING * ((believed.y if filtered else range_m - WALL_M) - MOUNT.y)
        offsets.append(truth.y)
    mean, split = (
        context.fusion.state[context.fusion.numbers[f"wheels.{it}"]] for it in ("radius", "radius_split")
    )
    left, right = 1 + mean - split / 2, 1 + mean + split / 2
    return Drive(right / left, float(np.std(offsets[STEPS // 4 :])))


def rows() -> Iterator[Row]:
    prepared = PreparedMap(ideal_map(corridor(80.0, 2 * WALL_M + THICKNESS_M, SITE)))
    raw, fused = (
        [drive(prepared, seed, filtered=each, odometry={}) for seed in range(3)] for each in (False, True)
    )
    off = max(abs(it.ratio / RATIO - 1) for it in fused)
    yield Row("wall following, ratio of the radii", "simulated", "0.1%", f"{off:.3%}", off <= 0.001)
    stated = [drive(prepared, seed, filtered=True, odometry=NOISE) for seed in range(3)]
    for name, drives in (("default noise", fused), ("the wheels' noise in the vehicle file", stated)):
        before, after = (1000 * float(np.mean([it.spread_m for it in each])) for each in (raw, drives))
        measured = f"{after:.1f} mm against {before:.1f} mm"
        yield Row(f"wall following, spread, {name}", "simulated", "halved", measured, after <= before / 2)
