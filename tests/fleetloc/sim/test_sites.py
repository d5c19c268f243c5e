import math

import numpy as np
import pytest
from scipy.spatial import KDTree

from fleet.geometry import Pose
from fleet.maps.cells import cell_index
from fleetloc.sim import (
    Kind,
    Route,
    Scanner,
    Simulation,
    Vehicle,
    Warehouse,
    World,
    box,
    ideal_map,
    person,
    vehicle_body,
)

EXACT_LASER = Vehicle((Scanner(mount=Pose(), range_sigma_m=0, skewed=False),), None, None)


def range_ahead(world, trajectory, duration_s):
    return [scan.ranges[540] for scan in Simulation(world, trajectory, EXACT_LASER).measurements(duration_s)]


def test_the_warehouse_holds_walls_racks_pallets_reflectors_and_walking_people():
    world = Warehouse().world()
    assert {item.kind for item in world.items().values()} == set(Kind) - {Kind.CLUTTER}
    before, after = world.moving_shapes(np.array([0.0, 12.0]))[:, :, :2]
    assert (np.linalg.norm(after - before, axis=1) > 0.2).sum() >= 5


def test_the_lap_cruises_at_one_and_a_half_metres_a_second_and_turns_every_twenty_metres():
    lap = Warehouse().lap()
    rates = lap.rates(np.arange(0, lap.duration_s, 0.02))
    speed = np.hypot(rates[:, 0], rates[:, 1])
    turns = np.abs(rates[:, 2]).sum() * 0.02 / (math.pi / 2)
    assert np.median(speed) == pytest.approx(1.5, abs=0.001)
    assert speed.sum() * 0.02 / turns == pytest.approx(20, abs=1)


@pytest.mark.parametrize("hall", [Warehouse(), Warehouse(28, 13, seed=1), Warehouse(70, 33, seed=2)])
def test_routes_are_closed_and_keep_clear_of_racks_and_pallets(hall):
    shapes = np.concatenate([item.placed_shapes() for item in hall.world().items().values()])
    for trajectory in (hall.lap(), hall.survey()):
        places = trajectory.repeating().poses(np.arange(0, trajectory.duration_s + 5, 0.2))[:, :2]
        assert np.linalg.norm(np.diff(places, axis=0), axis=1).max() < 0.31
        for shape in shapes:
            outside = np.abs(Pose(*shape[:3]).inverse().transform(places)) - shape[3:5]
            assert np.linalg.norm(outside.clip(0), axis=1).min() > 0.6


def test_a_change_is_seen_from_its_time_on():
    world = World((0, 0))
    world.add("pallet", box(Pose(5.6)), at_s=0.05)
    world.move("pallet", Pose(3.6), at_s=0.15)
    world.remove("pallet", at_s=0.25)
    seen = range_ahead(world, Route(Pose()).wait(1).trajectory(), 0.35)
    assert seen == pytest.approx([math.nan, 5, 3, math.nan], nan_ok=True)


def test_a_vehicle_sees_people_but_not_its_own_body():
    world, own = World((0, 0)), Route(Pose()).wait(9).trajectory()
    world.add("own", vehicle_body(own))
    world.add("walker", person(Route(Pose(2.175)).straight(3).trajectory()))
    seen = range_ahead(world, own, 8)
    assert (seen[0], seen[-1]) == pytest.approx((2, 5))


def test_the_ideal_map_explains_what_the_laser_sees_and_frees_the_lanes():
    hall = Warehouse(28, 13, pallets=0, people=0)
    simulation = Simulation(hall.world(), hall.lap(), EXACT_LASER)
    site_map = ideal_map(simulation.world)
    cells, free = site_map.cells(), site_map.free_space()
    occupied = KDTree(np.column_stack([cells["ix"], cells["iy"]]))
    for scan in list(simulation.measurements())[::20]:
        pose = simulation.truth(scan.stamp)
        points = pose.transform((scan.ranges[:, None] * scan.geometry.directions)[np.isfinite(scan.ranges)])
        assert (occupied.query(cell_index(points))[0] == 0).mean() > 0.995
        column, row = cell_index(np.array([pose[:2]]))[0] - free.corner
        assert free.mask[row, column]
