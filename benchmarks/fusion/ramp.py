"""Tilt and dead reckoning on a ramp, from wheels and an IMU with biases."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.table import Row
from edge.filter import layout as at
from edge.filter.filter import Filter
from edge.measurements import Imu
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.sim.sensors import InertialUnit
from tests.support.ramp import RampDrive, drive_ramp

GRADE = 0.1
UNIT = InertialUnit(position=(0.4, -0.2, 0.5))
SEEDS = range(5)
TURNED_S = 12.0  # Until a vehicle has turned, its accelerometer's bias looks like tilt.


def rows() -> Iterator[Row]:
    drives = [drive_ramp(GRADE, UNIT, seed) for seed in SEEDS]
    for kind in ("ekf", "ukf"):
        off = np.degrees([np.hypot(*errors(each, tilt=True, filter=kind)[:, 2:].T) for each in drives])
        worst = off[:, drives[0].times > TURNED_S].max()
        measured = f"{worst:.2f} at worst after the first turn, {off.max():.2f} before it"
        yield Row(
            f"10% ramp, {kind}", "simulated", "tilt within 0.5 degrees", measured, bool(off.max() < 0.5)
        )
    tilted, planar = (
        np.mean([np.abs(errors(each, tilt=tilt)[:, 1]).max() for each in drives]) for tilt in (True, False)
    )
    measured = f"{tilted:.2f} m with tilt, {planar:.2f} m planar"
    yield Row("10% ramp, largest dead reckoning error up the slope", "simulated", "", measured)


def errors(drive: RampDrive, **motion: object) -> Floats:
    """Of x, y, roll and pitch, at each of the drive's times."""
    fusion = Filter(VehicleSettings.model_validate({"motion": motion}), Counter())
    fusion.begin(0.0, Pose(), np.eye(3) * 1e-6)
    track = []
    for measurement in drive.measurements:
        if isinstance(measurement, Imu):
            fusion.add_imu(measurement)
            track.append((fusion.summary[at.X], fusion.summary[at.Y], *fusion.tilt))
        else:
            fusion.add_odometry_twist(measurement)
    return np.asarray(track - drive.truth[:, [0, 1, 3, 4]])
