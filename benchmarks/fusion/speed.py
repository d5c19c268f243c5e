"""CPU time of one predict and update, beside FilterPy's.

Ours is `Filter.add_imu` under the model with tilt: Sari's 17 states and 9 more. It checks the sample,
stores it in the history, evaluates the models, their Jacobians and the process noise, predicts, and fuses
three rates and two forces with outlier handling. FilterPy's `ExtendedKalmanFilter` predicts 17 states and
fuses the same five values, but is handed constant matrices, so it evaluates no model.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter  # type: ignore[import-untyped]

from benchmarks.table import Row
from edge.filter.filter import Filter
from edge.localizer import Localizer
from edge.measurements import Imu
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.sim.sensors import InertialUnit
from tests.support.ramp import drive_ramp

ROUNDS = 7  # The least counts: a first round may compile, and others are disturbed.
SAMPLES = 3000
STATES, MEASURED = 17, 5
TARGET_RATIO = 8.0


def rows() -> Iterator[Row]:
    measurements = drive_ramp(0.1, InertialUnit()).measurements[:SAMPLES]
    samples = [each for each in measurements if isinstance(each, Imu)]
    vectors = [np.array([*each.gyro, *each.accel[:2]]) for each in samples]
    rounds = [(_cost_us(_filter(), samples), _cost_us(_filterpy(), vectors)) for _ in range(ROUNDS)]
    ours, theirs = np.min(rounds, axis=0).tolist()
    yield Row(
        "one 17-state predict and IMU update from Python",
        "simulated",
        "8 times faster than FilterPy",
        f"{theirs / ours:.1f} times: {ours:.1f} us, FilterPy {theirs:.1f} us",
        theirs / ours >= TARGET_RATIO,
    )
    for name, motion in {
        "planar EKF": {},
        "EKF with tilt": {"tilt": True},
        "UKF with tilt": {"tilt": True, "filter": "ukf"},
    }.items():
        settings, rng = VehicleSettings.model_validate({"motion": motion}), np.random.default_rng(0)
        cost_us = min(
            _cost_us(Localizer(None, settings, start=Pose(), rng=rng).process, measurements)
            for _ in range(ROUNDS)
        )
        measured = f"{cost_us:.1f} us a measurement, {cost_us / theirs:.2f} of FilterPy's step"
        yield Row(f"Localizer.process, IMU and odometry 2:1, {name}", "simulated", "", measured)


def _cost_us(step: Callable[[Any], object], inputs: Sequence[object]) -> float:
    began_s = time.process_time()
    for each in inputs:
        step(each)
    return 1e6 * (time.process_time() - began_s) / len(inputs)


def _filter() -> Callable[[Imu], None]:
    fusion = Filter(VehicleSettings.model_validate({"motion": {"tilt": True}}), Counter())
    fusion.begin(0.0, Pose(), np.eye(3) * 0.01)
    return fusion.add_imu


def _filterpy() -> Callable[[Any], None]:
    rival = ExtendedKalmanFilter(STATES, MEASURED)
    rival.x, rival.F = np.zeros(STATES), np.eye(STATES) + 0.01 * np.eye(STATES, k=3)
    gradient = np.eye(MEASURED, STATES, k=7) + np.eye(MEASURED, STATES, k=12)

    def step(values: Any) -> None:
        rival.predict()
        rival.update(values, lambda _: gradient, gradient.dot)

    return step
