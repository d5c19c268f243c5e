"""A small fleet that keeps the map of a racking hall for two months, with the product's own merge.

To save time, the fleet drives only one round of the hall, and only on every few days.
"""

from typing import NamedTuple

import numpy as np

from benchmarks.upkeep._site import DAY_S, HOUR_S, SETTINGS
from benchmarks.upkeep._site import Site as Upkeep
from edge.localizer import Localizer
from fleet.maps.site_map import SiteMap
from fleet.vehicle import VehicleSettings
from fleetloc.sim.racking import Drive, Site, forklift
from fleetloc.sim.route import Route

EVERY_DAYS = 5
SHIFTS_S = (8 * HOUR_S, 16 * HOUR_S)  # Each of the two vehicles drives once on such a day, in its own shift.
_FIRST_MIDNIGHT = 20_000 * DAY_S
_OFF_CENTRE_M = 0.15
_STREAM = 200  # Apart from the random streams of the site and of other drives.


class Kept(NamedTuple):
    site_map: SiteMap
    days: int  # on which the fleet drove
    versions: int  # new ones
    approvals: int


def round_lanes(site: Site) -> tuple[int, int]:
    """The round's lanes: one beside a rebuilt rack, and the nearest beside a rack that was taken down."""
    assert site.rebuilt_on is not None
    new = site.layout.rack_rows
    gone = max(row for _, row in set(site.racks()) - set(site.racks(site.rebuilt_on)))
    return new, min(gone + 1, new - 1)


def round_drive(site: Site, day: int, number: int, start_time: float = _FIRST_MIDNIGHT) -> Drive:
    """Along the old lane, across, and back past the rebuilt racks. An odd `number` goes the other way."""
    layout, rng = site.layout, np.random.default_rng([site.seed, _STREAM, day, number])
    new_y, old_y = (layout.lane_y(each) + rng.uniform(-1, 1) * _OFF_CENTRE_M for each in round_lanes(site))
    near_x, far_x = (layout.cross_x(each) for each in (0, layout.blocks)[:: -1 if number % 2 else 1])
    start = layout.place(near_x, old_y, np.pi * (number % 2))
    corners = [layout.place(*each)[:2] for each in ((far_x, old_y), (far_x, new_y), (near_x, new_y))]
    route = Route(start).wait(1.0).drive(corners)
    vehicle, seed = forklift(imu=number % 2 == 1), int(rng.integers(2**32))
    return Drive(site.world(day), route.trajectory(), vehicle, seed, start_time, duration_s=route.time_s)


def keep_map(site: Site, surveyed: SiteMap, days: int) -> Kept:
    """The map on the morning of day `days`. A merge follows each drive, and another at midnight."""
    upkeep = Upkeep(surveyed, len(SHIFTS_S))
    driven = range(days - 1, 0, -EVERY_DAYS)[::-1]
    for day in driven:
        midnight = _FIRST_MIDNIGHT + day * DAY_S
        for vehicle, shift_s in enumerate(SHIFTS_S):
            run = round_drive(site, day, vehicle, midnight + shift_s)
            rng = np.random.default_rng(run.seed)
            localizer = Localizer(None, VehicleSettings(), start=run.start, rng=rng)
            upkeep.drive(f"v{vehicle}", localizer, run.measurements())
            upkeep.merge(midnight + shift_s + SETTINGS.interval_s)
        upkeep.merge(midnight + DAY_S)
    return Kept(upkeep.map, len(driven), upkeep.version - 1, upkeep.approvals)
