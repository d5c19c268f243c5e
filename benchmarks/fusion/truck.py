"""A simulated Ackermann truck dead-reckons for a minute after a calibrating drive among pose fixes."""

from collections.abc import Iterator

import numpy as np

from benchmarks.table import Row
from edge.localizer import Localizer
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.commissioning.calibration.calibrate import calibrate
from fleetloc.commissioning.calibration.reference import from_pose_fixes
from tests.support.truck import SPEED_M_S, as_drawn, drive_truck

SEEDS = range(6)
CALIBRATING_S, BLIND_S = 180.0, 60.0


def final_error_m(seed: int, heading: bool, batch: bool) -> float:
    """With `batch` the vehicle file comes from `calibrate`; without it, from the drawing."""
    drive = drive_truck(seed, CALIBRATING_S + BLIND_S, CALIBRATING_S, heading=heading)
    settings = VehicleSettings(wheels=as_drawn())
    if batch:
        first = [each for each in drive.measurements if each.time <= CALIBRATING_S]
        settings = calibrate(first, settings, from_pose_fixes(first)).settings
    localizer = Localizer(None, settings, start=Pose(), rng=np.random.default_rng(seed))
    for each in drive.measurements:
        localizer.process(each)
    estimate = localizer.latest()
    assert estimate is not None
    return estimate.pose.distance(Pose(*drive.truth[-1, 1:]))


def rows() -> Iterator[Row]:
    distance_m = SPEED_M_S * BLIND_S
    for heading, limit_m in ((True, 0.1), (False, 0.003 * distance_m)):
        for batch in (True, False):
            errors = np.array([final_error_m(seed, heading, batch) for seed in SEEDS])
            yield Row(
                f"truck, {BLIND_S:.0f} s blind, {'heading sensor' if heading else 'gyro only'}, "
                + ("after `calibrate`" if batch else "self-calibration alone"),
                "simulated",
                "0.1 m" if heading else "0.3% of the distance",
                f"mean {errors.mean():.3f} m ({errors.mean() / distance_m:.2%}) at the end, "
                f"worst of {len(errors)} {errors.max():.3f} m",
                bool(errors.max() <= limit_m),
            )
