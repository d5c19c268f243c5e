"""One vehicle's memory over a hundred laps among people, and a pose set by hand after them."""

import gc
import math
from collections.abc import Iterator

import numpy as np

from benchmarks.localization._runs import localizer_at_start
from benchmarks.localization.memory import FLAT_MB, status_mb
from benchmarks.table import Row
from benchmarks.upkeep._laps import HALL, VEHICLE
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.measurements import Measurement
from fleet.geometry import Pose
from fleet.states import State
from fleetloc.sim import Simulation, ideal_map

LAPS, WARM_LAPS = 100, 10
GIVEN_ERROR = Pose(0.3, -0.2, 0.05)  # as by a click on the map
SETTLE_S, SETTLED_M = 3.0, 0.03


def rows() -> Iterator[Row]:
    world, lap = HALL.world(), HALL.lap()
    simulation = Simulation(world, lap.repeating(), VEHICLE, start_time=0.0)
    localizer = localizer_at_start(simulation, PreparedMap(ideal_map(world)))
    measurements, resident_mb = simulation.measurements(), []
    for number in range(1, LAPS + 1):
        _drive(localizer, measurements, number * lap.duration_s)
        localizer.take_delta()
        if number in (WARM_LAPS, LAPS):
            gc.collect()
            resident_mb.append(status_mb("VmRSS"))
    growth_mb = resident_mb[1] - resident_mb[0]
    yield Row(
        f"memory from lap {WARM_LAPS} to {LAPS}",
        "simulated",
        "flat",
        f"{growth_mb:+.1f} MB",
        growth_mb <= FLAT_MB,
    )
    localizer.set_pose(simulation.truth(LAPS * lap.duration_s).compose(GIVEN_ERROR))
    _drive(localizer, measurements, LAPS * lap.duration_s + SETTLE_S)
    estimate = localizer.latest()
    assert estimate is not None
    error_m = math.dist(estimate.pose[:2], simulation.truth(estimate.time)[:2])
    yield Row(
        f"a pose then set {np.hypot(*GIVEN_ERROR[:2]):.2f} m off",
        "simulated",
        f"localized within {100 * SETTLED_M:g} cm",
        f"{estimate.state}, {100 * error_m:.1f} cm off after {SETTLE_S:g} s",
        estimate.state is State.LOCALIZED and error_m < SETTLED_M,
    )


def _drive(localizer: Localizer, measurements: Iterator[Measurement], until: float) -> None:
    for measurement in measurements:
        localizer.process(measurement)
        if measurement.time >= until:
            return
