"""Global localization from single scans: how often it is sure, how often wrong, and at what cost."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Row, public_data, start_of
from edge.inputs.recording import Recording, open_recording
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.measurements import Scan
from fleet.geometry import Pose
from fleet.maps.load import load_map
from fleet.maps.site_map import SiteMap
from fleet.vehicle import VehicleSettings
from fleetloc.evaluation.locate import locate_scans
from fleetloc.evaluation.tum import read_tum
from fleetloc.sim import Route, Simulation, Warehouse, ideal_map

EVERY = 20
RIGHT_M = 0.3
TARGET = "90% found within 0.3 m, under 1% wrong, median under 0.3 s"


class _Scans(list):
    """Scans in memory, in place of a recording."""

    settings = VehicleSettings()


def rows() -> Iterator[Row]:
    for name in ("intel", "fr079"):
        folder = public_data() / "carmen" / name
        site_map = load_map(folder / "map.yaml")
        text, met = _measure(site_map, *_recorded(folder, site_map), EVERY)
        case = f"locate, every {EVERY}th scan of {name} (against a replay's track where no reference is)"
        yield Row(case, "real", TARGET, text, met)
    for name, hall, count in (
        ("a 48 x 28 m hall", Warehouse(), 30),
        ("the same with identical racks", Warehouse(identical_aisles=True), 30),
        ("a 200 x 250 m hall", Warehouse(length_m=250, width_m=200), 4),
    ):
        site_map = ideal_map(hall.world())
        text, _ = _measure(site_map.with_reflectors(()), *_simulated(hall, count), 1)
        size_mb = PreparedMap(site_map).search.tables.fits.nbytes / 1e6
        yield Row(f"locate in {name}", "simulated", "", f"{text}, {size_mb:.0f} MB")


def _measure(site_map: SiteMap, recording: Recording, truth: list[Pose], every: int) -> tuple[str, bool]:
    """By the command's own function. `truth` holds a pose for each scan."""
    errors_m, clock_s = [], []
    for answer, pose in zip(locate_scans(recording, site_map, every=every), truth[::every], strict=True):
        clock_s.append(time.process_time())
        errors_m.append(answer.pose.distance(pose) if answer.pose else np.nan)
    found, wrong = np.mean(np.array(errors_m) <= RIGHT_M), np.mean(np.array(errors_m) > RIGHT_M)
    median_s = np.median(np.diff(clock_s))
    text = f"{found:.1%} of {len(errors_m)} found, {wrong:.1%} wrong, median {median_s:.3f} s"
    return text, bool(found >= 0.9 and wrong < 0.01 and median_s < 0.3)


def _recorded(folder: Path, site_map: SiteMap) -> tuple[Recording, list[Pose]]:
    recording = open_recording(folder / f"{folder.name}.clf.bz2")
    reference = {round(stamp, 3): Pose(*pose) for stamp, *pose in read_tum(folder / "reference.tum").tolist()}
    localizer = Localizer(site_map, recording.settings, start=start_of(folder), rng=np.random.default_rng(0))
    scans = [
        (each, estimate)
        for each in recording
        if (estimate := localizer.process(each)) and isinstance(each, Scan)
    ]
    return _Scans(each for each, _ in scans), [
        reference.get(round(each.stamp, 3), it.pose) for each, it in scans
    ]


def _simulated(hall: Warehouse, count: int) -> tuple[Recording, list[Pose]]:
    """Anywhere along the aisles, with pallets and people that the map lacks."""
    world, rng, scans, poses = hall.world(), np.random.default_rng(0), _Scans(), []
    for seed in range(count):
        x, y = hall.junction(rng.uniform(0, hall.cross_aisles - 1), int(rng.integers(hall.aisles)))
        poses.append(Pose(x, y, rng.uniform(-np.pi, np.pi)))
        measurements = Simulation(world, Route(poses[-1]).wait(1.0).trajectory(), seed=seed).measurements()
        scans.append(next(each for each in measurements if isinstance(each, Scan)))
    return scans, poses
