"""Large reflector surveys and no start pose, in the hall that has reflectors. The map has no walls."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.integrity._cache import MAPPING, cached
from benchmarks.integrity._case import Case
from benchmarks.integrity._simulated import localize
from benchmarks.integrity._track import Events, Track
from fleet.maps.flmap import write_flmap
from fleet.maps.reflector import Reflector
from fleet.maps.site_map import SiteMap
from fleetloc.sim import Kind, Vehicle, Warehouse
from fleetloc.sim.racking import Drive

FLOOR_EACH_M2 = 4.0  # For each made-up reflector. The denser they stand, the likelier is a chance fit.
CLEAR_M = 5.0  # Around the hall, the padding leaves this much free.
DIAMETER_M = 0.09


def survey(hall: Warehouse, count: int, *, is_right: bool) -> list[Reflector]:
    """Reflectors at random places around the hall. The right survey has the hall's own in their midst."""
    size_m = np.array([hall.length_m, hall.width_m])
    places = np.random.default_rng(hall.seed).uniform(-0.5, 0.5, (2 * count, 2)) * math.sqrt(
        count * FLOOR_EACH_M2
    )
    own = []
    if is_right:
        own = [each.pose[:2] for each in hall.world().items().values() if each.kind is Kind.REFLECTOR]
        places = places[(np.abs(places) > size_m / 2 + CLEAR_M).any(axis=1)]
    places = [*own, *(places + size_m / 2).tolist()][:count]
    return [Reflector(id=f"R{number}", x=x, y=y, diameter=DIAMETER_M) for number, (x, y) in enumerate(places)]


def _run(count: int, is_right: bool, seed: int) -> Track:
    hall, source = Warehouse(seed=seed), Path(__file__).read_text()

    def write(out: Path) -> None:
        write_flmap(out, SiteMap().with_reflectors(survey(hall, count, is_right=is_right)))

    map_path = cached(f"{seed} {count} {is_right} {source}", ".flmap", MAPPING, write)
    drive = Drive(hall.world(), hall.lap(), Vehicle(imu=None), seed)
    return localize(
        f"{seed} {source}", drive, map_path, Events(told_s=0.0 if is_right else math.inf), told_start=False
    )


CASES = (
    Case("wrong-survey", "another site's survey of 10,000 reflectors", partial(_run, 10_000, False)),
    Case("padded-survey", "the right survey, padded to 100,000 reflectors", partial(_run, 100_000, True)),
)
