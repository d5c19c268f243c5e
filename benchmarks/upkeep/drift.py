"""Rounds of localize, report and merge, each on the map that the round before made."""

from collections.abc import Iterator

import numpy as np

from benchmarks.localization._runs import drawn_map
from benchmarks.table import Row
from benchmarks.upkeep._laps import START, drive_lap
from benchmarks.upkeep._site import SETTINGS, Site
from fleetloc.sim import Warehouse
from tests.support.map_scoring import outside_m, wall_shift_m

HALL = Warehouse(length_m=28, width_m=13, pallets=12, people=2)
MERGES, MAX_ROUNDS, VEHICLES = 100, 150, 3
MAX_SHIFT_M = 0.005
CLEAR_M = 0.8  # from a pallet's centre to anything else


def rows() -> Iterator[Row]:
    rng, world, first = np.random.default_rng(0), HALL.world(), drawn_map(HALL).site_map
    site, worst_m, rounds = Site(first, VEHICLES), 0.0, 0
    while site.version <= MERGES and rounds < MAX_ROUNDS:
        places = HALL.pallet_places(rng)
        room_m = outside_m(np.array(places)[:, :2], world.items().values())
        world.move(f"pallet-{rounds % HALL.pallets + 1}", places[int(np.argmax(room_m > CLEAR_M))])
        time = START + rounds * SETTINGS.min_age_s / 2
        drive_lap(site, f"v{rounds % VEHICLES}", world, HALL.lap(), time, rounds)
        site.merge(time + 60)
        worst_m, rounds = max(worst_m, wall_shift_m(first, site.map, world.items().values())), rounds + 1
    yield Row(
        "fixed walls, with a pallet moved in every round",
        "simulated",
        f"under {1000 * MAX_SHIFT_M:g} mm in {MERGES} merges",
        f"at most {1000 * worst_m:.2f} mm in {site.version - 1} new versions, {rounds} rounds",
        worst_m < MAX_SHIFT_M and site.version > MERGES,
    )
