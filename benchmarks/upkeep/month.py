"""Thirty days in which pallets and the loads of racks move, on a kept map and on a frozen one."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.localization._runs import drawn_map
from benchmarks.table import Row
from benchmarks.upkeep._laps import HALL, START, drive_lap
from benchmarks.upkeep._site import DAY_S, Site
from fleet.geometry import Pose
from fleet.maps.site_map import SiteMap
from fleetloc.sim import Item, Kind, World
from fleetloc.sim.items import HALF_LENGTH
from tests.support.map_scoring import outside_m, wall_shift_m

DAYS, DRIVES_A_DAY, VEHICLES = 30, 3, 3
MOVED_SHARE = 0.3
MAX_RATIO = 1.2
SCORED_SEEDS = range(9000, 9004)  # The same noise on the first day and the last.
SETTLED_S = 3.0  # Each lap starts at full speed, which the filter does not know at first.
POST_M = 0.1  # A rack's shapes longer than this are loads.
RESHELVED_M = 0.2  # A load comes back to its bay within this of where it stood.
CLEAR_M = 0.8  # from a pallet's centre to anything else


def rows() -> Iterator[Row]:
    rng, world, first = np.random.default_rng(0), HALL.world(), drawn_map(HALL).site_map
    contents = _contents(world)
    moved = rng.permutation(contents)[: math.ceil(MOVED_SHARE * len(contents))].tolist()
    days = np.linspace(1, DAYS - 2, len(moved)).astype(int)
    site, first_m = Site(first, VEHICLES), _error_m(first, world)
    for day in range(DAYS - 1):
        for name in np.array(moved)[days == day].tolist():
            world.move(name, _new_place(world, name, rng))
        for drive in range(DRIVES_A_DAY):
            number, time = day * DRIVES_A_DAY + drive, START + (day + drive / DRIVES_A_DAY) * DAY_S
            drive_lap(site, f"v{number % VEHICLES}", world, HALL.lap(), time, number)
            site.merge(time + 100)
    for name, last, target in (("kept", site.map, f"{MAX_RATIO} times day 1"), ("frozen", first, "")):
        last_m = _error_m(last, world)
        yield Row(
            f"day {DAYS} on the {name} map, {len(moved)} of {len(contents)} pallets and loads moved",
            "simulated",
            target,
            f"{1000 * last_m:.2f} mm RMSE, {last_m / first_m:.2f} times day 1's {1000 * first_m:.2f} mm",
            last_m <= MAX_RATIO * first_m if target else None,
        )
    shift_m = wall_shift_m(first, site.map, world.items().values())
    yield Row(
        "the month's versions",
        "simulated",
        "",
        f"{site.version - 1}, {site.approvals} for approval; walls moved {1000 * shift_m:.2f} mm",
    )


def _contents(world: World) -> list[str]:
    """Makes each load an item of its own, and names all that can move."""
    for name, rack in world.items().items():
        if rack.kind is Kind.RACK:
            is_load = rack.shapes[:, HALF_LENGTH] > POST_M
            world.remove(name)
            world.add(name, replace(rack, shapes=rack.shapes[~is_load]))
            for number, shape in enumerate(rack.placed_shapes()[is_load]):
                pose, shape[:HALF_LENGTH] = Pose(*shape[:HALF_LENGTH].tolist()), 0.0
                world.add(f"{name}-load-{number}", Item(Kind.CLUTTER, pose, shape[None]))
    return [name for name, item in world.items().items() if item.kind in (Kind.PALLET, Kind.CLUTTER)]


def _new_place(world: World, name: str, rng: np.random.Generator) -> Pose:
    items = world.items()
    if items[name].kind is Kind.CLUTTER:
        return items[name].pose.compose(Pose(*rng.uniform(-RESHELVED_M, RESHELVED_M, 2), rng.normal(0, 0.02)))
    places = HALL.pallet_places(rng)
    return next(each for each in places if outside_m(np.array([each[:2]]), items.values())[0] > CLEAR_M)


def _error_m(site_map: SiteMap, world: World) -> float:
    site = Site(site_map, VEHICLES)
    runs = [drive_lap(site, "v0", world, HALL.lap(), START, seed) for seed in SCORED_SEEDS]
    offsets = np.vstack([run.offsets[run.seconds > SETTLED_S] for run in runs])
    return float(np.sqrt(np.mean(np.sum(offsets**2, axis=1))))
