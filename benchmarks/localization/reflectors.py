"""Reflectors alone, simulated and real; beside the laser match; and what they cost."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.localization._runs import localize
from benchmarks.table import Row, public_data
from edge.inputs.recording import open_recording
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.maps.reflector_index import ReflectorIndex
from edge.measurements import Scan
from edge.reflectors.constellation import centres
from edge.reflectors.tracker import ReflectorTracker
from edge.scan.points import deskew
from fleet.geometry import Pose
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleet.maps.survey import read_survey
from fleet.states import State
from fleet.vehicle import VehicleSettings, read_vehicle_file
from fleetloc.sim import Item, Kind, Scanner, Simulation, Vehicle, Warehouse, ideal_map
from fleetloc.sim.items import cylinder_shape

SEEDS = (0, 1, 2, 3)
SURVEY_OFFSET_M = 0.03


def rows() -> Iterator[Row]:
    yield from _alone()
    yield _beside_laser()
    yield _cost()
    yield from _poles()


def _only(reflectors: Sequence[Reflector]) -> SiteMap:
    return SiteMap.from_tiles((), reflectors)


def _alone() -> Iterator[Row]:
    runs = []
    for seed in SEEDS:
        hall = Warehouse(seed=seed)
        world, lap = hall.world(), hall.lap()
        survey = ideal_map(world).reflectors
        nearest = min(survey, key=lambda each: lap.pose(0.0).distance(Pose(each.x, each.y)))
        world.add("cover", Item(Kind.CLUTTER, Pose(nearest.x, nearest.y), cylinder_shape(0.12)[None]))
        runs.append(localize(Simulation(world, lap, seed=seed), PreparedMap(_only(survey))))
    rmse_mm, held = [run.rmse_mm for run in runs], [run.share_held for run in runs]
    localized = np.mean([run.localized.mean() for run in runs])
    yield Row(
        f"reflectors alone, one covered, {len(runs)} seeds",
        "simulated",
        "10 mm RMSE",
        f"{min(rmse_mm):.1f} to {max(rmse_mm):.1f} mm RMSE, {localized:.1%} localized",
        max(rmse_mm) <= 10,
    )
    yield Row(
        "95% ellipse, reflectors alone",
        "simulated",
        "holds the truth 90 to 99% of the time",
        f"{np.mean(held):.1%} ({min(held):.1%} to {max(held):.1%} by seed)",
        bool(0.90 <= np.mean(held) <= 0.99),
    )


def _beside_laser() -> Row:
    hall = Warehouse()
    simulation, site_map = Simulation(hall.world(), hall.lap()), ideal_map(hall.world())
    shifted = [each.model_copy(update={"x": each.x + SURVEY_OFFSET_M}) for each in site_map.reflectors]
    without, beside = (
        localize(simulation, PreparedMap(site_map.with_reflectors(each))).rmse_mm for each in ((), shifted)
    )
    case = f"laser map with a survey {100 * SURVEY_OFFSET_M:g} cm off it"
    return Row(case, "simulated", "", f"{beside:.1f} mm RMSE; {without:.1f} without the survey")


def _cost() -> Row:
    hall, scanner = Warehouse(), Scanner(beams=2400, rate_hz=35.0)
    prepared = PreparedMap(ideal_map(hall.world()))
    simulation = Simulation(hall.world(), hall.lap(), Vehicle((scanner,)))
    bright = list(simulation.measurements(15.0))
    dull = [replace(each, intensities=None) if isinstance(each, Scan) else each for each in bright]
    spent_s = []
    for measurements in (dull, bright):
        localizer = Localizer(None, VehicleSettings(), start=simulation.start, rng=np.random.default_rng(0))
        localizer.set_map(prepared)
        began_s = time.process_time()
        for each in measurements:
            localizer.process(each)
        spent_s.append((time.process_time() - began_s) / 15.0)
    measured = f"{spent_s[1]:.1%} of one core; {spent_s[0]:.1%} without intensities"
    return Row("laser and reflectors, 2,400 beams at 35 Hz", "simulated", "", measured)


def _poles() -> Iterator[Row]:
    """The residual is from each detection to the nearest pole, at the pose before that scan was fused."""
    folder = public_data() / "bags" / "poles"
    settings = read_vehicle_file(Path(__file__).parent.parent / "vehicles" / "poles.yaml")
    survey = read_survey(folder / "reflectors.csv")
    poles = np.array([(each.x, each.y) for each in survey])
    localizer = Localizer(_only(survey), settings, rng=np.random.default_rng(0))
    detector = ReflectorTracker(settings, Counter())
    detector.set_map(ReflectorIndex(survey))
    residuals, localized = [], []
    for each in open_recording(folder / "bag", settings):
        before = localizer.latest() if isinstance(each, Scan) else None
        estimate = localizer.process(each)
        if not (isinstance(each, Scan) and before and estimate):
            continue
        localized.append(estimate.state is State.LOCALIZED)
        found = detector.detect(each, deskew(each))
        if len(found) and found.scanner:
            places = Pose(before.x, before.y, before.yaw).transform(
                centres(found.spots, 0, found.scanner.model)
            )
            residuals.append(np.linalg.norm(places[:, None] - poles, axis=2).min(axis=1))
    median_cm, worst_cm = 100 * np.percentile(np.concatenate(residuals), [50, 95])
    first = localized.index(True) if any(localized) else 0
    share = float(np.mean(localized[first:]))
    yield Row(
        "poles, reflectors alone, no start",
        "real",
        "tracks throughout; median residual 3 cm",
        f"{share:.1%} localized from scan {first + 1}; median {median_cm:.1f} cm, 95% {worst_cm:.1f} cm",
        bool(share == 1.0 and median_cm <= 3),
    )
