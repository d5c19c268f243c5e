"""Half an hour in which the laser is out most of the time, with and without the IMU (Sari, 5.1.5)."""

from collections.abc import Iterator

import numpy as np

from benchmarks.localization._runs import beside_truth, localizer_at_start
from benchmarks.table import Row
from edge.maps.prepared import PreparedMap
from edge.measurements import Imu, Scan
from fleetloc.sim import Scanner, Simulation, Vehicle, Warehouse, ideal_map

# Seconds at which the laser goes out and comes back, in turn.
EDGES_S = (
    10,
    130,
    132,
    250,
    252,
    400,
    410,
    600,
    615,
    700,
    750,
    870,
    901,
    1000,
    1105,
    1300,
    1400,
    1550,
    1600,
    1782,
)
SEEDS = (0, 1)


def rows() -> Iterator[Row]:
    hall = Warehouse(reflectors=False)
    prepared, vehicle = PreparedMap(ideal_map(hall.world())), Vehicle(scanners=(Scanner(beams=361),))
    means_m = []
    for seed in SEEDS:
        simulation = Simulation(hall.world(), hall.lap().repeating(), vehicle, seed)
        kept = [
            each
            for second, each in simulation.arrivals(EDGES_S[-1])
            if not (isinstance(each, Scan) and np.searchsorted(EDGES_S, second) % 2)
        ]
        for measurements in (kept, [each for each in kept if not isinstance(each, Imu)]):
            estimates = filter(None, map(localizer_at_start(simulation, prepared).process, measurements))
            means_m.append(np.hypot(*beside_truth(simulation, estimates).offsets.T).mean())
    with_imu, without = np.reshape(means_m, (-1, 2)).mean(axis=0)
    cut = 1 - with_imu / without
    yield Row(
        f"Sari's laser outages, {len(SEEDS)} seeds",
        "simulated",
        "the IMU cuts mean error by 60%",
        f"{cut:.0%}: {with_imu:.2f} m against {without:.2f} m",
        cut >= 0.6,
    )
