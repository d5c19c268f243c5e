"""Real localizers and reporters in front of the rules, without a broker or a database."""

import heapq
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from edge.agent.reporter import Reporter
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.measurements import Measurement
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleet.wire.reports import Health, Report
from fleetloc.sim import Simulation, Vehicle, Warehouse, ideal_map
from fleetloc.sim.sensors import InertialUnit, Scanner, Wheels
from fleetloc.sim.world import World
from server.alerts.monitor import Monitor
from server.records import AlertState, ReflectorMemory, RuleMemory
from server.settings import AlertSettings

MAP = "hall"
HALL = Warehouse(length_m=28, width_m=18, pallets=6, people=3)
VEHICLE = Vehicle((Scanner(beams=541),), Wheels(rate_hz=20), InertialUnit(rate_hz=20))
CALIBRATION_EVERY_S = 60.0  # As the agent sends it.


@cache
def hall_map() -> PreparedMap:
    return PreparedMap(ideal_map(HALL.world()))


def lapping(world: World, seed: int, number: int = 0, of: int = 1) -> Simulation:
    """One of several vehicles, evenly spread over the lap. The seed sets where they start."""
    lap = HALL.lap()
    phase_s = (np.random.default_rng(seed).uniform() + number / of) % 1 * lap.duration_s
    return Simulation(world, lap.repeating(phase_s), VEHICLE, seed=100 * seed + number)


def reports_of(measurements: Iterable[Measurement], prepared: PreparedMap, start: Pose) -> Iterator[Health]:
    """As they come off the wire."""
    localizer = Localizer(None, VehicleSettings(), start=start, rng=np.random.default_rng(0))
    localizer.set_map(prepared)
    sent: list[Report] = []
    reporter, latest, calibrated_at = Reporter(1.0, sent.append), None, 0.0
    for each in measurements:
        latest = localizer.process(each) or latest
        reporter.observe(each)
        if reporter.advance(each.time, urgent=localizer.has_urgent_symptom):
            if each.time - calibrated_at >= CALIBRATION_EVERY_S:
                calibrated_at, reporter.calibration = each.time, localizer.calibration()
            reporter.report_health(latest, 0, localizer.take_symptoms)
            yield Health.decode(sent.pop().encode()).model_copy(update={"map": MAP})


def in_order(streams: dict[str, Iterable[Health]]) -> Iterator[tuple[str, Health]]:
    def named(name: str) -> Iterator[tuple[str, Health]]:
        return ((name, each) for each in streams[name])

    return heapq.merge(*map(named, streams), key=lambda each: each[1].t)


def alerts_from(reports: Iterable[tuple[str, Health]], prepared: PreparedMap) -> list[AlertState]:
    surveyed = {
        (MAP, each.id): ReflectorMemory(mapped=(each.x, each.y)) for each in prepared.site_map.reflectors
    }
    monitor = Monitor(AlertSettings(), RuleMemory(reflectors=surveyed))
    for vehicle, report in reports:
        monitor.read(vehicle, report)
    return sorted([*monitor.closed, *monitor.open.values()], key=lambda each: each.opened_at)
