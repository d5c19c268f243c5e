"""`calibrate` on the simulated forklift, whose scanners and IMU are misstated, and on a straight drive."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.table import Row
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.mounts.fit import fit_mounts
from fleetloc.sim import Simulation
from fleetloc.sim.racking import Site, drive, forklift
from fleetloc.sim.route import Route
from tests.support.misstated import Fault, misstated

SEEDS = range(200, 230)  # The fit and its margins were developed on lower seeds.
DURATION_S = 120.0
# For each kind of value: its keys, its unit, that unit in SI, and the target.
KINDS = {
    "scanner x and y": (("x", "y"), "mm", 1e-3, 3.0),
    "scanner yaw": (("yaw",), "degrees", math.radians(1), 0.05),
    "scanner delay": (("delay_s",), "ms", 1e-3, 1.0),
    "scanner sweep": (("sweep_s",), "ms", 1e-3, None),
    "IMU yaw": (("imu yaw",), "degrees", math.radians(1), None),
    "IMU delay": (("imu delay_s",), "ms", 1e-3, None),
}


def errors(seed: int) -> Iterator[tuple[str, float, float]]:
    """The key, the error and the stated uncertainty of each value. Every other vehicle has an IMU."""
    run = drive(Site(seed), 1, seed=seed, duration_s=DURATION_S, vehicle=forklift(imu=seed % 2 == 1))
    rng = np.random.default_rng(seed)
    faults = {name: Fault.drawn(rng) for name in ("front", "rear", "imu")}
    fit = fit_mounts(misstated(run.measurements(), faults), VehicleSettings())
    for name, scanner in fit.scanners.items():
        for key, change in scanner.changes.items():
            yield key, change.amount - getattr(faults[name], key, 0.0), change.margin
    for key, change in fit.imu.items():
        yield f"imu {key}", change.amount - getattr(faults["imu"], key), change.margin


def rows() -> Iterator[Row]:
    found = [each for seed in SEEDS for each in errors(seed)]
    for kind, (keys, unit, size, limit) in KINDS.items():
        off, margins = np.abs([each[1:] for each in found if each[0] in keys]).T / size
        measured = f"RMS {np.sqrt(np.mean(off**2)):.2g}, worst of {len(off)} {off.max():.2g} {unit}"
        measured += f"; stated {np.median(margins):.2g}"
        if limit:
            measured += f"; {np.mean(off <= limit):.0%} within the target"
        target, met = (f"{limit:g} {unit}", bool(off.max() <= limit)) if limit else ("", None)
        yield Row(f"two minutes in racking, {kind}", "simulated", target, measured, met)
    held = np.mean([abs(error) <= margin < math.inf for _, error, margin in found])
    case = "the same, truth within the stated uncertainty"
    yield Row(case, "simulated", "95%", f"{held:.1%} of {len(found)}", bool(held >= 0.95))
    yield _straight()


def _straight() -> Row:
    left = []
    for seed in SEEDS[:6]:
        site = Site(seed)
        route = Route(drive(site, 1, seed=seed).start).wait(1).straight(20).straight(-20).straight(20)
        run = Simulation(site.world(1), route.trajectory(), forklift(), seed)
        faults = dict.fromkeys(("front", "rear"), Fault.drawn(np.random.default_rng(seed)))
        fit = fit_mounts(misstated(run.measurements(), faults), VehicleSettings())
        left += [not (each.x.is_shown or each.y.is_shown) for each in fit.scanners.values()]
    measured = f"left for {sum(left)} of {len(left)} scanners"
    return Row("a straight drive, x and y", "simulated", "not told, and left", measured, all(left))
