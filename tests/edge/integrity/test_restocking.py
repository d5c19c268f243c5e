"""Racks whose pallets have been changed since they were mapped."""

from functools import cache

import numpy as np
import pytest

from edge.maps.prepared import PreparedMap
from fleet.geometry import Pose
from fleetloc.sim import Route, Scanner, Simulation, Vehicle, World, ideal_map, wall
from tests.support.hall import drive

FRONT = Scanner(beams=181, field_of_view_rad=np.pi, rate_hz=5, range_max_m=12, reflector_intensity=None)
CHEAP = Vehicle(scanners=(FRONT,), imu=None)
SLOT_M, SLOTS, RACKS_Y = 0.9, 30, (2.5, 7.0, 8.2, 12.7)
ENTRY = Pose(2.0, 4.75, 0.0)


def stocked(seed):
    """Half of the slots are drawn anew, except with the map's seed of 0."""
    world, rng, as_mapped = World(ENTRY[:2]), np.random.default_rng(seed), np.random.default_rng(0)
    corners = [(0, 0), (36, 0), (36, 16), (0, 16)]
    for number, corner in enumerate(corners):
        world.add(f"wall-{number}", wall(corners[number - 1], corner))
    for rack_y in RACKS_Y:
        for x in 5 + SLOT_M * (np.arange(0, SLOTS + 1, 3) - 0.5):
            world.add(f"upright-{rack_y}-{x}", wall((x, rack_y - 0.55), (x, rack_y + 0.55), 0.1))
        old, new = as_mapped.random((2, SLOTS)), rng.random((2, SLOTS))
        emptiness, depths = np.where(rng.random(SLOTS) < 0.5 * (seed > 0), new, old)
        for slot in np.flatnonzero(emptiness < 0.7):
            x, y = 5 + SLOT_M * slot, rack_y + 0.1 * (depths[slot] - 0.5)
            world.add(f"pallet-{rack_y}-{x}", wall((x, y - 0.55), (x, y + 0.55), 0.75))
    return world


@cache
def mapped():
    return PreparedMap(ideal_map(stocked(0)))


@pytest.mark.parametrize("seed", [15, 19, 20, 23])  # In these, another slot fits some view better.
def test_new_stock_neither_loses_the_vehicle_nor_moves_it_by_a_slot(seed):
    route = Route(ENTRY).wait(0.5).straight(30)
    run = drive(Simulation(stocked(seed), route.trajectory(), CHEAP, seed), mapped()).between(1)
    assert run.states == {"localized"}
    assert run.errors.max() < 0.1
