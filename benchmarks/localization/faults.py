"""How wrong a `localized` pose gets when a sensor keeps reporting, but wrongly."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.localization._runs import beside_truth, drawn_map, localizer_at_start
from benchmarks.table import Row
from edge.measurements import Imu, OdometryPose, Scan
from fleetloc.sim import Simulation, Warehouse

HALL = Warehouse(seed=1)
FAULT_S, SETTLED_S, DURATION_S = 10.0, 50.0, 70.0

# The kind of measurement, and what the fault makes of a sample, given the last sound one.
FAULTS: dict[str, tuple[type, Callable[[Any, Any], Any]]] = {
    "ranges 3% long": (Scan, lambda scan, _: replace(scan, ranges=scan.ranges * 1.03)),
    "ranges 3% short": (Scan, lambda scan, _: replace(scan, ranges=scan.ranges * 0.97)),
    "ranges 2 cm long": (Scan, lambda scan, _: replace(scan, ranges=scan.ranges + 0.02)),
    "scans stamped 30 ms late": (Scan, lambda scan, _: replace(scan, time=scan.time + 0.03)),
    "wheels report standing still": (OdometryPose, lambda wheels, last: replace(wheels, pose=last.pose)),
    "gyro reads zero": (Imu, lambda imu, _: replace(imu, gyro=(0.0, 0.0, 0.0))),
}


def rows() -> Iterator[Row]:
    simulation = Simulation(HALL.world(), HALL.lap(), seed=HALL.seed)
    sound, fault_at = list(simulation.measurements(DURATION_S)), simulation.start_time + FAULT_S
    for name, (kind, spoil) in FAULTS.items():
        last = [each for each in sound if isinstance(each, kind) and each.time < fault_at][-1]
        spoiled = (
            spoil(each, last) if isinstance(each, kind) and each.time >= fault_at else each for each in sound
        )
        localizer = localizer_at_start(simulation, drawn_map(HALL))
        run = beside_truth(simulation, filter(None, map(localizer.process, spoiled)))
        errors_mm = 1000 * np.hypot(*run.offsets.T)
        settled_mm = np.sqrt(np.mean(errors_mm[run.seconds > SETTLED_S] ** 2))
        yield Row(
            f"{name}, from 10 s into a drive",
            "simulated",
            "",
            f"at worst {errors_mm[run.localized].max():.0f} mm while localized; "
            f"{settled_mm:.1f} mm RMSE from 40 s later",
        )
