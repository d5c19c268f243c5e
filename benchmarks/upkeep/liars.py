"""One vehicle of five is wrong, and the order in which reports arrive is arbitrary."""

from collections.abc import Iterable, Iterator
from copy import copy

import numpy as np

from benchmarks.localization._runs import drawn_map
from benchmarks.table import Row
from benchmarks.upkeep._laps import FIRST_RACK_LAP, HALL, START, VEHICLE, drive_lap, with_range_scale
from benchmarks.upkeep._site import SETTINGS, Site
from fleet.maps.cells import cells_from_points
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleetloc.sim import Vehicle
from fleetloc.sim.changes import change_hall

VEHICLES, ROUNDS, ORDERS = 5, 3, 4
LIAR = "v4"
NOW = START + (ROUNDS - 1) * SETTINGS.min_age_s + 1000


def rows() -> Iterator[Row]:
    honest = _fleet(VEHICLE)
    named = {*honest.candidate(NOW, honest.reports).suspects, *honest.miscalibrated}
    yield Row("five sound vehicles in a changed hall", "simulated", "none named", _names(named), not named)
    yield _verdict("ranges 3% long", _fleet(with_range_scale(1.03)))
    honest.reports = [each for each in honest.reports if each.vehicle != LIAR]
    for time in np.linspace(START, NOW - 1, 10 * ROUNDS).tolist():
        honest.hear(LIAR, time, _invented(honest.map))
    yield _verdict("invented deltas", honest)
    yield _in_any_order(honest)


def _fleet(last: Vehicle) -> Site:
    """The hall has really changed, so a merge that ignores everybody does not pass."""
    world, site = HALL.world(), Site(drawn_map(HALL).site_map, VEHICLES)
    change_hall(HALL, world)
    for number in range(ROUNDS * VEHICLES):
        name = f"v{number % VEHICLES}"
        time = START + number // VEHICLES * SETTINGS.min_age_s + number % VEHICLES * 100
        drive_lap(
            site, name, world, HALL.circuit(FIRST_RACK_LAP), time, number, last if name == LIAR else VEHICLE
        )
    return site


def _invented(site_map: SiteMap) -> MapDelta:
    """A wall across the first aisle, and no west wall."""
    points = np.linspace(HALL.place(20, 0.5)[:2], HALL.place(20, 8)[:2], 2000)
    wall, cells = cells_from_points(points, np.tile([-1.0, 0.0], (len(points), 1))), site_map.cells()
    denied = cells[cells["ix"] < 3]
    for column in ("count", "mean", "cov", "facing"):
        denied[column] = 0
    both = np.concatenate([wall, denied])
    passes = np.uint8(255)
    return MapDelta(both, passes * (both["count"] > 0), passes * (both["count"] == 0))


def _verdict(fault: str, site: Site) -> Row:
    others = [each for each in site.reports if each.vehicle != LIAR]
    without = copy(site)
    without.tracks = {name: track for name, track in site.tracks.items() if name != LIAR}
    heard, unheard = site.candidate(NOW, site.reports), without.candidate(NOW, others)
    same = heard.site_map.manifest() == unheard.site_map.manifest()
    merged = heard.site_map.manifest() != site.map.manifest()
    named = {*heard.suspects, *site.miscalibrated}
    return Row(
        f"one of five with {fault}",
        "simulated",
        "changes nothing, is named",
        f"{len(site.reports) - len(others)} deltas; {'the same' if same else 'another'} map as without; "
        f"{_names(named)}; the true change {'merged' if merged else 'did not merge'}",
        same and merged and named == {LIAR},
    )


def _in_any_order(site: Site) -> Row:
    rng, count = np.random.default_rng(0), len(site.reports)
    expected, same = site.candidate(NOW, site.reports).site_map.manifest(), 0
    for _ in range(ORDERS):
        order = rng.permutation(np.append(np.arange(count), rng.integers(count, size=count)))
        same += site.candidate(NOW, [site.reports[i] for i in order]).site_map.manifest() == expected
    return Row(
        f"{count} deltas shuffled, with repeats",
        "simulated",
        "one hash",
        f"{same} of {ORDERS} alike",
        same == ORDERS,
    )


def _names(suspects: Iterable[str]) -> str:
    return f"named: {', '.join(sorted(suspects)) or 'none'}"
