"""What a new version of the map does to a moving vehicle, beside a twin that keeps the old one."""

import itertools
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.table import Row
from benchmarks.upkeep._server import PATIENCE_S, temporary_site
from edge.agent.agent import Agent
from edge.integrity.map_trial import MapTrial
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.measurements import Scan
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Simulation, Warehouse, ideal_map
from fleetloc.sim.changes import change_hall

HALL = Warehouse()
BIG_HALL = Warehouse(length_m=308, width_m=153)
SWAPS_AT_S = (3.0, 5.0, 7.0, 9.0, 11.0, 13.0, 20.0, 30.0)  # The first six are beside the change.
AFTER_S = 1.0  # The filter has settled on the new version by then.
LIMIT_M = 0.002


def rows() -> Iterator[Row]:
    world = HALL.world()
    old = ideal_map(world)
    change_hall(HALL, world)
    new, run = ideal_map(world), Simulation(world, HALL.lap())
    shifts_m, missed = [], 0
    with temporary_site() as (site, folder):
        for index, at_s in enumerate(SWAPS_AT_S):
            name = f"swap-{index}"
            site.push_map(name, old)
            twin = Localizer(old, VehicleSettings(), start=run.start, rng=np.random.default_rng(0))
            link, state = site.add_vehicle(name, name), folder / name
            with Agent(link, state, VehicleSettings(), start=run.start) as agent:
                agent.wait_for_map(PATIENCE_S)
                apart_m, pushed = [], False
                for measurement in run.measurements(at_s + 0.5 + AFTER_S):
                    if not pushed and measurement.time - run.start_time >= at_s:
                        pushed = site.push_map(name, new) > 1
                        _await_version(agent, 2)
                    ours, theirs = agent.process(measurement), twin.process(measurement)
                    if pushed and isinstance(measurement, Scan):
                        missed += ours is None or ours.state is not State.LOCALIZED
                    if ours and theirs and agent.map and agent.map.version == 2:
                        apart_m.append(ours.pose.distance(theirs.pose))
                shifts_m.append(max(apart_m))
    measured = f"worst {1000 * max(shifts_m):.2f} mm, median {1000 * np.median(shifts_m):.2f} mm"
    case = f"Pose shift within {AFTER_S:g} s of a swap, {len(shifts_m)} swaps"
    yield Row(case, "simulated", "under 2 mm", measured, max(shifts_m) < LIMIT_M)
    yield Row("Scans without a localized pose around a swap", "simulated", "0", str(missed), missed == 0)
    yield from _costs(run, PreparedMap(new))


def _await_version(agent: Agent, version: int) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while agent.fetched_version != version and time.monotonic() < deadline:
        time.sleep(0.02)


def _costs(run: Simulation, prepared: PreparedMap) -> Iterator[Row]:
    big = ideal_map(BIG_HALL.world())
    localizer = Localizer(prepared.site_map, VehicleSettings(), start=run.start, rng=np.random.default_rng(0))
    source, trial = run.measurements(), MapTrial(prepared, prepared)
    tracking_s = judging_s = 0.0
    for measurement in itertools.islice(source, 3000):
        began = time.thread_time()
        estimate = localizer.process(measurement)
        tracked = time.thread_time()
        if estimate:
            trial.observe(estimate, measurement if isinstance(measurement, Scan) else None)
        tracking_s, judging_s = tracking_s + tracked - began, judging_s + time.thread_time() - tracked
    yield Row("CPU added while a version is on trial", "simulated", "", f"{judging_s / tracking_s:.0%}")

    longest_s, began = 0.0, time.monotonic()
    with ThreadPoolExecutor(1) as thread:
        preparing = thread.submit(PreparedMap, big)
        while not preparing.done():
            before = time.monotonic()
            time.sleep(0.005)
            localizer.process(next(source))
            longest_s = max(longest_s, time.monotonic() - before)
    period_s = 1 / run.vehicle.scanners[0].rate_hz
    yield Row(
        f"Longest wait for a pose while a map of {BIG_HALL.length_m:g} x {BIG_HALL.width_m:g} m is prepared",
        "simulated",
        "under one scan period",
        f"{longest_s / period_s:.2f} periods; preparing took {(time.monotonic() - began) / period_s:.0f}",
        longest_s < period_s,
    )
