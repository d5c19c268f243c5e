"""A wall appears and a rack goes, among people, vehicles and a pallet that stands for an hour."""

from collections.abc import Iterator

import numpy as np

from benchmarks.localization._runs import drawn_map
from benchmarks.table import Row
from benchmarks.upkeep._laps import FIRST_RACK_LAP, HALL, START, drive_lap
from benchmarks.upkeep._site import DAY_S, HOUR_S, SETTINGS, Site
from fleetloc.sim import Route, box, vehicle_body
from fleetloc.sim.changes import change_hall
from tests.support.map_scoring import cells_on, score_change, stray_points

SHARE = 0.95
DRIVES = 15
PALLET_DRIVES = 4  # These are spread over the pallet's hour.


def rows() -> Iterator[Row]:
    for vehicles in (3, 1):
        yield from _rows(vehicles)


def _rows(vehicles: int) -> Iterator[Row]:
    world, lap, before = HALL.world(), HALL.circuit(FIRST_RACK_LAP), drawn_map(HALL).site_map
    site, change = Site(before, vehicles + (vehicles > 1)), change_hall(HALL, world)
    times = START + np.append(
        np.linspace(0, HOUR_S, PALLET_DRIVES), HOUR_S + np.linspace(600, 3 * SETTINGS.min_age_s, DRIVES)
    )
    if vehicles > 1:
        parked = HALL.place(26.2, 6.0, 1.5)
        world.add("parked", vehicle_body(Route(parked).wait(1.0).trajectory()))
        world.add(
            "passing", vehicle_body(HALL.circuit([(0.8, 0), (0.8, 0.4), (0.1, 0.4), (0.1, 0)]).repeating())
        )
        stamps = np.arange(START, times[-1] + HOUR_S, 10.0)
        site.track("parked", np.column_stack([stamps, np.tile(parked, (len(stamps), 1))]))
    lasting = list(world.items().values())
    world.add("brief", box(HALL.place(1.8, 6.5)))
    strays = 0
    for number, time in enumerate(times.tolist()):
        if number == PALLET_DRIVES:
            world.remove("brief")
        drive_lap(site, f"v{number % vehicles}", world, lap, time, number)
        site.merge(time + 60)
        strays = max(strays, len(stray_points(before, site.map, lasting)))
    score, case = score_change(change, before, site.map, world, lap), f"{vehicles} driving"
    site.merge((times[-1] // DAY_S + 1) * DAY_S)  # The daily review is where thin posts are added.
    strays = max(strays, len(stray_points(before, site.map, lasting)))
    yield Row(
        f"{case}: new wall in view mapped", "simulated", "95%", f"{score.mapped:.1%}", score.mapped >= SHARE
    )
    yield Row(f"{case}: removed rack gone", "simulated", "95%", f"{score.gone:.1%}", score.gone >= SHARE)
    yield Row(
        f"{case}: cells of people, vehicles or an hour's pallet in any version",
        "simulated",
        "none",
        f"{strays}, in {site.version - 1} versions, {site.approvals} for approval",
        strays == 0,
    )
    kept = [item for item in lasting if item is not change.added]
    yield Row(
        f"{case}: cells of what stayed, hidden or not",
        "simulated",
        "",
        f"{cells_on(kept, before)} before, {cells_on(kept, site.map)} after",
    )
