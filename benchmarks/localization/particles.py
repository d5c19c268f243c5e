"""The particles as the only tracker, and the speed of their scoring."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.localization._particle_twin import numpy_score
from benchmarks.table import Row, public_data, start_of
from edge.inputs.recording import open_recording
from edge.maps.dynamic_map import DynamicMap
from edge.maps.field import build_field
from edge.matching.matcher import Fit
from edge.measurements import Scan
from edge.relocalization.particles.scoring import Scorer
from edge.scan.points import deskew
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.load import load_map
from fleet.vehicle import VehicleSettings
from fleetloc.evaluation.accuracy import compare
from fleetloc.evaluation.replay import Replay
from fleetloc.evaluation.tum import read_tum
from fleetloc.sim import Route, Simulation, Warehouse, ideal_map

PARTICLES, BEAMS = 200, 300
SPREAD = (0.02, 0.02, 0.015)  # m, m, rad: a swarm after a step of 15 cm, before the scan narrows it.
# NumPy is fastest on arrays that stay in the cache, so the twin is timed with its best share of the poses.
TWIN_BATCHES = (1, 4, 8)


def rows() -> Iterator[Row]:
    yield _speed()
    yield _tracking("intel", 0.05)
    yield _tracking("fr079", None)


def _tracking(name: str, target_m: float | None) -> Row:
    folder = public_data() / "carmen" / name
    recording = open_recording(folder / f"{name}.clf.bz2", VehicleSettings(tracker="particles"))
    start = start_of(folder)
    replay = Replay(recording, load_map(folder / "map.yaml"), start=start)
    track = np.array([(stamp, each.x, each.y, each.yaw) for stamp, each in replay])
    found = compare(track, read_tum(folder / "scored.tum"))
    case, measured = f"{name}, particles only", f"{100 * found.rmse_m:.1f} cm, at worst {found.max_m:.2f} m"
    if target_m is None:
        return Row(case, "real", "", measured)
    met = found.rmse_m <= target_m and found.max_m < 1.0
    return Row(case, "real", f"{100 * target_m:g} cm RMSE, never 1 m off", measured, met)


def _speed() -> Row:
    hall = Warehouse()
    world, pose = hall.world(), Pose(*hall.junction(0.25, 0), hall.map_from_hall.yaw)
    maps = DynamicMap(build_field(ideal_map(world)))
    for each in Simulation(world, Route(pose).wait(3.0).trajectory()).measurements():
        if isinstance(each, Scan):
            points = deskew(each)
            maps.learn(points, pose, each.time, 0.01)
    scorer = Scorer(maps, points[np.linspace(0, len(points) - 1, BEAMS).astype(int)], Fit(), use_dynamic=True)
    poses = np.random.default_rng(0).normal(pose, SPREAD, (PARTICLES, 3)).T.copy()

    def twin(batches: int) -> list[Floats]:
        return [numpy_score(scorer, part) for part in np.split(poses, batches, axis=1)]

    rivals: list[Callable[[], object]] = [partial(scorer.score, poses)]
    rivals += [partial(twin, batches) for batches in TWIN_BATCHES]
    # Taking turns, they meet the same load on the machine.
    kernel_s, *twins_s = np.median([[_cpu_s(each) for each in rivals] for _ in range(40)], axis=0).tolist()
    twin_s = min(twins_s)
    return Row(
        f"scoring {PARTICLES} particles x {BEAMS} beams on one thread, beside NumPy",
        "simulated",
        "10 times faster",
        f"{twin_s / kernel_s:.1f} times ({1e3 * kernel_s:.2f} and {1e3 * twin_s:.2f} ms)",
        twin_s >= 10 * kernel_s,
    )


def _cpu_s(work: Callable[[], object]) -> float:
    work()  # Compiles, and warms the caches.
    began = time.process_time()
    work()
    return time.process_time() - began
