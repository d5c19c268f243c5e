"""Global localization from single scans: how often it is sure, how often wrong, and at what cost."""

import itertools
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.table import Row, public_data, start_of
from edge.inputs.recording import open_recording
from edge.localizer import Localizer
from edge.maps.field import build_field
from edge.maps.search_index import SearchIndex
from edge.measurements import Scan
from edge.relocalization.search import search
from edge.scan.points import deskew
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.load import load_map
from fleet.maps.site_map import SiteMap
from fleetloc.evaluation.tum import read_tum
from fleetloc.sim import Route, Simulation, Warehouse, ideal_map

EVERY = 20
RIGHT_M = 0.3
TARGET = "90% found within 0.3 m, under 1% wrong, median under 0.3 s"

Trials = Iterable[tuple[Floats, Pose]]


def rows() -> Iterator[Row]:
    for name in ("intel", "fr079"):
        folder = public_data() / "carmen" / name
        site_map = load_map(folder / "map.yaml")
        text, met = _measure(
            SearchIndex(site_map.cells(), build_field(site_map)), _recorded(folder, site_map)
        )
        case = f"locate, every {EVERY}th scan of {name} (against a replay's track where no reference is)"
        yield Row(case, "real", TARGET, text, met)
    for name, hall, count in (
        ("a 48 x 28 m hall", Warehouse(), 30),
        ("the same with identical racks", Warehouse(identical_aisles=True), 30),
        ("a 200 x 250 m hall", Warehouse(length_m=250, width_m=200), 4),
    ):
        site_map = ideal_map(hall.world())
        index = SearchIndex(site_map.cells(), build_field(site_map))
        text, _ = _measure(index, _simulated(hall, count))
        yield Row(f"locate in {name}", "simulated", "", f"{text}, {index.tables.fits.nbytes / 1e6:.0f} MB")


def _measure(index: SearchIndex, trials: Trials) -> tuple[str, bool]:
    errors_m, costs_s = [], []
    for points, truth in trials:
        began = time.process_time()
        located = search(index, points)
        costs_s.append(time.process_time() - began)
        errors_m.append(located.candidates[0].pose.distance(truth) if located.sure else np.nan)
    found, wrong = np.mean(np.array(errors_m) <= RIGHT_M), np.mean(np.array(errors_m) > RIGHT_M)
    median_s = np.median(costs_s)
    text = f"{found:.1%} of {len(errors_m)} found, {wrong:.1%} wrong, median {median_s:.3f} s"
    return text, bool(found >= 0.9 and wrong < 0.01 and median_s < 0.3)


def _recorded(folder: Path, site_map: SiteMap) -> Trials:
    recording = open_recording(folder / f"{folder.name}.clf.bz2")
    reference = {round(stamp, 3): Pose(*pose) for stamp, *pose in read_tum(folder / "reference.tum").tolist()}
    start = start_of(folder)
    localizer = Localizer(site_map, recording.settings, start=start, rng=np.random.default_rng(0))
    numbers = itertools.count()
    for each in recording:
        estimate = localizer.process(each)
        if isinstance(each, Scan) and next(numbers) % EVERY == 0 and estimate is not None:
            yield deskew(each), reference.get(round(each.stamp, 3), estimate.pose)


def _simulated(hall: Warehouse, count: int) -> Trials:
    """Anywhere along the aisles, with pallets and people that the map lacks."""
    world, rng = hall.world(), np.random.default_rng(0)
    for seed in range(count):
        x, y = hall.junction(rng.uniform(0, hall.cross_aisles - 1), int(rng.integers(hall.aisles)))
        pose = Pose(x, y, rng.uniform(-np.pi, np.pi))
        measurements = Simulation(world, Route(pose).wait(1.0).trajectory(), seed=seed).measurements()
        yield deskew(next(each for each in measurements if isinstance(each, Scan))), pose
