"""Two aisles that look alike. Nothing but a real difference may decide between them."""

import numpy as np
import pytest

from edge.maps.prepared import PreparedMap
from fleet.geometry import Pose
from fleet.maps.site_map import SiteMap
from fleetloc.sim import Kind, Route, Scanner, Simulation, Vehicle, World, box, ideal_map, wall
from tests.support.hall import drive

# The twin lies differently on the map's grid.
AISLE, TWIN = Pose(0.013, 0.027, 0.21), Pose(-1.361, 6.574, 0.21)
CHEAP = Vehicle(scanners=(Scanner(beams=361, rate_hz=5, range_max_m=10, reflector_intensity=None),), imu=None)
PILLAR = box(AISLE.compose(Pose(24.0, 1.0)), 0.6, 0.6, Kind.RACK)
PARTITION = wall(TWIN.compose(Pose(24.5, -1.5))[:2], TWIN.compose(Pose(24.5, 1.5))[:2])
UPRIGHTS_X = (2, 4.5, 8, 10, 14, 17, 18.5, 22, 27)  # Uneven, so that only the twin is a look-alike.


def twin_aisles(difference=None, floor=AISLE):
    """Two closed aisles of 30 m with uprights, alike but for one item."""
    world = World(floor.compose(Pose(1.0))[:2])
    for name, frame in (("aisle", AISLE), ("twin", TWIN)):
        corners = [frame.compose(Pose(x, y))[:2] for x, y in ((0, -1.5), (30, -1.5), (30, 1.5), (0, 1.5))]
        for side in range(4):
            world.add(f"{name}-wall-{side}", wall(corners[side - 1], corners[side]))
        for x in UPRIGHTS_X:
            world.add(f"{name}-upright-{x}", box(frame.compose(Pose(x, -1.2)), 0.5, 0.6, Kind.RACK))
    if difference:
        world.add("difference", difference)
    return world


def mapped(difference=None):
    halves = [ideal_map(twin_aisles(difference, floor)).cells() for floor in (AISLE, TWIN)]
    return PreparedMap(SiteMap.from_cells(np.concatenate(halves)))


def run_of(world, route, prepared, **poses):
    return drive(Simulation(world, route.trajectory(), CHEAP), prepared, **(poses or {"start": None}))


def test_twins_stay_level_when_parked_beside_a_new_pallet():
    world = twin_aisles()
    world.add("pallet", box(AISLE.compose(Pose(8.0, 0.9))))
    assert run_of(world, Route(AISLE.compose(Pose(6.0))).wait(60), mapped()).between(1).states == {
        "ambiguous"
    }


def test_twins_stay_level_when_driving_up_and_down():
    route = Route(AISLE.compose(Pose(3.0))).wait(1)
    for _ in range(2):
        route.straight(18).straight(-18)
    assert run_of(twin_aisles(), route, mapped()).between(1).states == {"ambiguous"}


def test_a_given_pose_is_kept_among_twins():
    start = AISLE.compose(Pose(3.0))
    run = run_of(twin_aisles(), Route(start).wait(1).straight(18), mapped(), start=start).between(1)
    assert run.states == {"localized"}
    assert run.errors.max() < 0.05


@pytest.mark.parametrize("difference", [PILLAR, PARTITION], ids=["pillar seen", "partition seen through"])
def test_a_difference_tells_twins_apart_once_it_is_in_view(difference):
    route = Route(AISLE.compose(Pose(6.0))).wait(2).straight(17).wait(3)
    run = run_of(twin_aisles(difference), route, mapped(difference))
    assert run.between(1, 5).states == {"ambiguous"}
    assert run.estimates[-1].state == "localized"
    assert run.errors[-1] < 0.03


def test_a_mapped_pallet_that_is_gone_does_not_lead_into_the_twin():
    route = Route(AISLE.compose(Pose(14.0))).wait(2).straight(12)
    run = run_of(twin_aisles(), route, mapped(box(AISLE.compose(Pose(22.0, 0.8)), 1.2, 0.8, Kind.RACK)))
    drivable = np.array([each.state.is_drivable for each in run.estimates])
    assert run.errors[drivable].max(initial=0.0) < 0.1
