import numpy as np
import pytest
from scipy.spatial import KDTree

from edge.measurements import Scan
from edge.scan.points import PATH_KNOTS, sweep_s
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.cells import means
from fleet.maps.flmap import decode_map, encode_map
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.posed_scan import PosedScan
from fleetloc.mapping.slam.solve import solve
from fleetloc.mapping.tools.cleaning import Cleaning
from fleetloc.mapping.tools.erasing import erased
from fleetloc.mapping.tools.extending import extended
from fleetloc.sim import Kind, Route, Simulation, box, corridor, ideal_map, reflector
from fleetloc.sim.sites import OFF_GRID

PILLARS = [
    (2, 2, 0.3),
    (5, -2.2, 1.0),
    (6.5, 2.4, 0),
    (10.5, -2, 0.5),
    (14, 2, 0.8),
    (19, -2.4, 0),
    (22, 2, 1),
]
ANY_REFLECTORS = VehicleSettings().reflectors
NEW_PART = OFF_GRID.transform(np.array([(14.0, -9), (40, -9), (40, 9), (14, 9)]))


def placed(x, y, yaw=0.0):
    return OFF_GRID.compose(Pose(x, y, yaw))


def hall(pillars=PILLARS):
    world = corridor(25.0, 8.0)
    for number, pillar in enumerate(pillars):
        world.add(f"pillar-{number}", box(placed(*pillar), kind=Kind.WALL))
    return world


def in_hall(site_map):
    return OFF_GRID.inverse().transform(means(site_map.cells()))


def test_cleaning_removes_what_is_seen_through_and_keeps_what_is_hidden():
    old, world = ideal_map(hall()), hall()
    world.remove("pillar-1")
    world.remove("pillar-2")
    world.add("screen", box(placed(6.5, 2.4), 2.2, 1.8))
    simulation = Simulation(world, Route(placed(2, 0)).straight(7).trajectory())
    cleaning = Cleaning(old)
    used, total = cleaning.add(simulation.measurements(), VehicleSettings())
    new = cleaning.cleaned()
    assert used > total / 2
    assert np.array_equal(new.cells(), old.cells()[np.hypot(*(in_hall(old) - (5, -2.2)).T) > 0.9])


@pytest.fixture(scope="module")
def maps():
    return ideal_map(hall()), erased(ideal_map(hall()), NEW_PART)


@pytest.fixture(scope="module")
def drive():
    return Simulation(hall(), Route(placed(2, 0)).straight(16).trajectory())


def wall_errors_m(site_map):
    x, y = in_hall(site_map).T
    return np.abs(np.abs(y) - 3.9)[(x > 14.5) & (x < 24.5) & (np.abs(y) > 3.5)]


def test_a_drive_extends_the_map_in_its_frame_without_a_start_pose(maps, drive):
    whole, old = maps
    solution = solve(list(drive.measurements()), VehicleSettings(), Pose())
    new = decode_map(encode_map(extended(old, solution.scans, ANY_REFLECTORS).site_map))
    assert {each.tobytes() for each in old.cells()} <= {each.tobytes() for each in new.cells()}
    assert len(wall_errors_m(new)) > 120
    assert np.median(wall_errors_m(new)) < 0.01
    assert KDTree(in_hall(whole)).query(in_hall(new))[0].max() < 0.12
    assert new.free_space().mask.sum() > 0.9 * whole.free_space().mask.sum()


def drifting(simulation, rad_per_m):
    """True poses bent along an arc, in a frame of their own."""
    scans = [each for each in simulation.measurements() if isinstance(each, Scan)][::6]
    posed, pose, before = [], Pose(40, -7, 2), simulation.start
    for scan in scans:
        step, before = before.between(simulation.truth(scan.time)), simulation.truth(scan.time)
        pose = pose.compose(step._replace(yaw=step.yaw + rad_per_m * step.x))
        path = [
            before.between(simulation.truth(scan.time + s)) for s in np.linspace(0, sweep_s(scan), PATH_KNOTS)
        ]
        posed.append(PosedScan(scan, pose, np.array(path)))
    return lambda: posed


def test_new_reflectors_are_added_under_free_ids_and_old_ones_stay():
    world = hall()
    world.add("F1", reflector(placed(8, -3.5)[:2]))
    world.add("new", reflector(placed(15, -3.5)[:2]))
    old = erased(ideal_map(world), NEW_PART)
    scans = drifting(Simulation(world, Route(placed(2, 0)).straight(13).trajectory()), rad_per_m=0.0)
    kept, added = extended(old, scans, ANY_REFLECTORS).site_map.reflectors
    assert (kept,) == old.reflectors
    assert added.id == "F2"
    assert placed(15, -3.5).distance(Pose(added.x, added.y)) < 0.02


def test_drift_is_bent_out_where_the_drive_overlaps(maps):
    scans = drifting(Simulation(hall(), Route(placed(2, 0)).straight(9).trajectory()), rad_per_m=0.003)
    new = extended(
        maps[1], scans, ANY_REFLECTORS
    ).site_map  # Moved rigidly, the far walls would be 10 cm thick.
    assert np.quantile(wall_errors_m(new), 0.9) < 0.03


@pytest.mark.parametrize(
    "other", [corridor(25.0, 5.0), corridor(25.0, 8.0)], ids=["another hall", "symmetric"]
)
def test_without_a_sure_overlap_the_map_is_not_extended(other):
    scans = drifting(Simulation(hall(()), Route(placed(4, 0)).straight(3).trajectory()), 0.0)
    with pytest.raises(InputError, match="no sure overlap"):
        extended(ideal_map(other), scans, ANY_REFLECTORS)


def test_a_start_pose_settles_a_symmetric_hall():
    simulation = Simulation(hall(PILLARS[:1]), Route(placed(6, 0, np.pi)).straight(3).trajectory())
    new = extended(
        ideal_map(hall(())), drifting(simulation, 0.0), ANY_REFLECTORS, placed(6.3, 0.2, 3.0)
    ).site_map
    assert (np.hypot(*(in_hall(new) - PILLARS[0][:2]).T) < 0.8).sum() > 10


@pytest.mark.parametrize(("first_m", "length_m"), [(16, 5), (14, 9)])
def test_an_unmapped_part_with_the_outline_of_the_mapped_one_is_not_taken_for_it(maps, first_m, length_m):
    scans = drifting(Simulation(hall(), Route(placed(first_m, 0)).straight(length_m).trajectory()), 0.0)
    with pytest.raises(InputError, match="no sure overlap"):
        extended(maps[1], scans, ANY_REFLECTORS)
