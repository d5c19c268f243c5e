"""`calibrate` on real recordings: with the mounts and stamps falsified, and for a real AGV's accuracy."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.calibration._aligned import aligned_errors_m
from benchmarks.table import Row, public_data, start_of
from edge.inputs.recording import open_recording
from edge.localizer import Localizer
from fleet.maps.load import load_site
from fleet.vehicle import VehicleSettings, read_vehicle_file
from fleetloc.commissioning.calibration.vehicle import calibrate_vehicle
from fleetloc.evaluation.tum import read_tum
from fleetloc.mapping.mounts.fit import fit_mounts
from tests.support.misstated import Fault, misstated

SEEDS = range(100, 105)
VEHICLES = Path(__file__).parents[1] / "vehicles"
RECORDINGS = {
    "turtlebot4": ("bags/turtlebot4/take_2_mcap", None),
    "jarvis": ("bags/jarvis/jarvis.bag", None),
    "rplidar": ("bags/rplidar/bag", VEHICLES / "rplidar.yaml"),
}
LIMITS = np.array([0.01, 0.01, math.radians(0.2), 0.005])  # in the order of `Fault`
JARVIS_M = 0.006


def rows() -> Iterator[Row]:
    for name, (path, config) in RECORDINGS.items():
        yield _falsified(name, public_data() / path, read_vehicle_file(config))
    yield from _jarvis(public_data() / "bags/jarvis")


def _falsified(name: str, path: Path, settings: VehicleSettings) -> Row:
    """The true mounts are unknown, so each fit is compared with that of the recording as it is."""
    measurements, errors = list(open_recording(path, settings)), []
    before = fit_mounts(measurements, settings).scanners
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        faults = {each: Fault.drawn(rng) for each in before}
        for each, after in fit_mounts(misstated(measurements, faults), settings).scanners.items():
            pairs = [(before[each].changes[key], after.changes[key]) for key in Fault._fields]
            found = [new.amount - old.amount if new.is_shown else math.inf for old, new in pairs]
            errors.append(np.abs(np.subtract(found, faults[each])))
    x, y, yaw, delay_s = worst = np.max(errors, axis=0)
    measured = f"worst of {len(errors)}: {1e3 * max(x, y):.1f} mm, "
    measured += f"{math.degrees(yaw):.2f} degrees, {1e3 * delay_s:.1f} ms"
    return Row(
        f"{name}, falsified", "real", "10 mm, 0.2 degrees, 5 ms", measured, bool((worst <= LIMITS).all())
    )


def _jarvis(folder: Path) -> Iterator[Row]:
    site_map, start, bag = load_site(folder / "map.yaml", None), start_of(folder), folder / "jarvis.bag"
    reference = read_tum(folder / "reference.tum")
    fitted = calibrate_vehicle(open_recording(bag), None, site_map, start).settings
    upper = fitted.model_copy(
        update={"lasers": [each for each in fitted.lasers if "navigation" in str(each.topic)]}
    )
    for case, settings, target in (("", fitted, JARVIS_M), (", the NAV350 alone", upper, None)):
        localizer, track = Localizer(site_map, settings, start=start, rng=np.random.default_rng(0)), []
        for each in open_recording(bag, settings):
            if (estimate := localizer.process(each)) and each.kind == "odometry":
                track.append((each.stamp, *estimate.pose))
        for on_vehicle, frames in (
            (False, "clock and frame fitted"),
            (True, "also the reference's place on the vehicle"),
        ):
            mean_m = aligned_errors_m(np.array(track), reference, on_vehicle=on_vehicle).mean()
            limit, met = (f"mean {1e3 * target:g} mm", bool(mean_m <= target)) if target else ("", None)
            yield Row(
                f"jarvis after `calibrate`{case}, {frames}", "real", limit, f"mean {1e3 * mean_m:.1f} mm", met
            )
