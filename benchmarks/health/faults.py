"""Each fault over many seeds. The two faults of the link need a broker, and are tested with one."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from benchmarks.health._fleet import HALL, alerts_from, hall_map, in_order, lapping, reports_of
from benchmarks.table import Row
from fleet.wire.reports import Health
from fleetloc.sim.faults import FAULTS, Injector
from server.alerts.monitor import AREA_M
from server.alerts.reflector_rules import MISSED_SHARE

SEEDS = 20
ONSET_S = 6.0


class Case(NamedTuple):
    run_s: float  # After the onset
    vehicles: int = 1
    within_s: float = math.inf
    within_passes: float = math.inf
    lasts_s: float = math.inf


CASES = {
    "scanner_silent": Case(14, within_s=2, lasts_s=8),
    "scanner_empty": Case(14, within_s=2, lasts_s=8),
    "scanner_frozen": Case(14, within_s=2, lasts_s=8),
    "blocked_sector": Case(14),
    "dirty_window": Case(14),
    "falling_rate": Case(14),
    "imu_silent": Case(8),
    "odometry_silent": Case(8),
    "wheel_slip": Case(10, within_s=3, lasts_s=4),
    "carried_off": Case(12),
    "reflectors_unseen": Case(30, vehicles=2),
    "reflector_removed": Case(75, vehicles=3, within_passes=3),
    "reflector_moved": Case(75, vehicles=3),
    "area_rearranged": Case(65, vehicles=3),
    "wheel_drift": Case(120),
}


class Outcome(NamedTuple):
    delay_s: float | None  # None: not caught
    passes: int
    others: list[str]


def rows(seeds: int = SEEDS, kinds: Iterable[str] = CASES) -> Iterator[Row]:
    for kind in kinds:
        case, outcomes = CASES[kind], [trial(kind, seed) for seed in range(seeds)]
        delays_s = [each.delay_s for each in outcomes if each.delay_s is not None]
        slowest_s, passes = max(delays_s, default=math.nan), max(each.passes for each in outcomes)
        others = Counter(name for each in outcomes for name in each.others)
        target = f"{FAULTS[kind].alert} alone, {seeds} of {seeds}"
        measured = f"{len(delays_s)} caught, within {slowest_s:.1f} s"
        if case.within_s < math.inf:
            target += f", within {case.within_s:g} s"
        if case.within_passes < math.inf:
            target, measured = (
                f"{target}, within {case.within_passes} passes",
                f"{measured} and {passes} whole passes",
            )
        timely = slowest_s <= case.within_s and passes <= case.within_passes
        met = len(delays_s) == seeds and timely and not others
        yield Row(
            FAULTS[kind].label, "simulated", target, f"{measured}; other alerts: {dict(others) or 0}", met
        )


def trial(kind: str, seed: int) -> Outcome:
    case, world, onset_s = CASES[kind], HALL.world(), ONSET_S + seed * 0.37 % 1
    fleet = [Injector(lapping(world, seed, n, case.vehicles), f"v{n}", seed) for n in range(case.vehicles)]
    fault = fleet[0].inject(kind, onset_s, onset_s + case.lasts_s)
    streams: dict[str, Iterable[Health]] = {
        each.vehicle_id: reports_of(
            each.measurements(onset_s + case.run_s), hall_map(), each.simulation.start
        )
        for each in fleet
    }
    reports, onset = list(in_order(streams)), fleet[0].simulation.start_time + onset_s
    alerts = alerts_from(reports, hall_map())
    for alert in alerts:
        there = fault.place and math.dist(fault.place, (alert.x or 0.0, alert.y or 0.0)) < AREA_M
        named = alert.subject == fault.subject if fault.subject else there
        if alert.kind == fault.alert and named and alert.opened_at >= onset:
            passes = sum(
                each.id == fault.subject
                and each.seen <= MISSED_SHARE * each.expected  # Not one that began by seeing it
                for _, report in reports
                if onset < report.t <= alert.opened_at
                for each in report.passes or ()
            )
            return Outcome(
                alert.opened_at - onset, passes, [each.kind for each in alerts if each is not alert]
            )
    return Outcome(None, 0, [each.kind for each in alerts])
