import math

import numpy as np
import pytest
from edge.relocalization.particles.cloud import Cloud, Mode

from edge.maps.dynamic_map import DynamicMap
from edge.maps.prepared import PreparedMap
from edge.matching.matcher import Fit
from fleet.geometry import Pose
from fleet.vehicle import Particles
from fleetloc.sim import Kind, World, box, corridor, ideal_map, wall
from tests.support.hall import HALL, prepared, standing_points

ROUGH = np.diag([0.25, 0.25, 0.1]) ** 2
CLOSE = np.diag([0.05, 0.05, 0.02]) ** 2
START = Pose(*HALL.junction(0.25, 0), HALL.map_from_hall.yaw)
# The twin lies differently on the map's grid.
AISLE, TWIN = Pose(0.013, 0.027, 0.21), Pose(-1.361, 6.574, 0.21)


def seeded(poses, covariance=CLOSE, **settings):
    cloud = Cloud(Particles(**settings), np.random.default_rng(0))
    cloud.seed([Mode(pose, covariance, 1.0) for pose in poses])
    return cloud


def feed(cloud, maps, points, step=None, scans=1):
    for _ in range(scans):
        cloud.move(step or Pose(), 0.002, 0.001)
        cloud.weigh(maps, points, Fit(0.012), use_dynamic=True)


def twin_aisles(difference=None):
    """Two dead ends of 30 m with uprights, alike but for one item."""
    world = World(AISLE.compose(Pose(1.0))[:2])
    for name, frame in (("aisle", AISLE), ("twin", TWIN)):
        corners = [frame.compose(Pose(x, y))[:2] for x, y in ((0, -1.5), (30, -1.5), (30, 1.5), (0, 1.5))]
        for side in range(1, 4):
            world.add(f"{name}-wall-{side}", wall(corners[side - 1], corners[side]))
        for x in range(2, 30, 3):
            world.add(f"{name}-upright-{x}", box(frame.compose(Pose(x, -1.3)), 0.2, 0.2, Kind.RACK))
    if difference:
        world.add("difference", difference)
    return world, DynamicMap(PreparedMap(ideal_map(world)).field)


def both(x):
    return [TWIN.compose(Pose(x)), AISLE.compose(Pose(x))]


@pytest.fixture(scope="module")
def hall():
    return DynamicMap(prepared().field)


@pytest.mark.parametrize("resampling", ["systematic", "residual"])
def test_a_rough_seed_closes_in_and_sheds_particles(hall, resampling):
    cloud = seeded([START.compose(Pose(0.2, -0.2, 0.1))], ROUGH, min_count=50, resampling=resampling)
    cloud.move(Pose(), 0.3, 0.1)
    feed(cloud, hall, standing_points(HALL.world(), START), scans=8)
    assert cloud.modes()[0].pose.distance(START) < 0.01
    assert cloud.count < 100


def test_the_count_grows_with_the_doubt_and_keeps_to_its_limit(hall):
    cloud = seeded([START], np.diag([1.0, 1.0, 0.3]) ** 2, max_count=600)
    feed(cloud, hall, standing_points(HALL.world(), START)[:1])
    assert 400 < cloud.count <= 600


@pytest.mark.parametrize("reported", [Pose(0.3, 0.0, math.radians(25)), Pose(-0.3), Pose(0.9)])
def test_wrong_odometry_is_survived(hall, reported):
    world, cloud, there = HALL.world(), seeded([START]), START.compose(Pose(0.3))
    feed(cloud, hall, standing_points(world, START), scans=10)
    feed(cloud, hall, standing_points(world, there), reported)
    feed(cloud, hall, standing_points(world, there), scans=2)
    assert cloud.modes()[0].pose.distance(there) < 0.02


def test_twin_aisles_stay_level_when_parked_beside_a_pallet_that_has_been_learned():
    (world, maps), cloud = twin_aisles(), seeded(both(6.0))
    world.add("pallet", box(AISLE.compose(Pose(8.0, 0.9))))
    points = standing_points(world, both(6.0)[1])
    for scan in range(12):
        maps.learn(points, both(6.0)[1], 0.3 * scan, 0.01)
    feed(cloud, maps, points, scans=600)
    assert [mode.weight for mode in cloud.modes()] == pytest.approx([0.5, 0.5], abs=0.05)


def test_twin_aisles_stay_level_when_driving_up_and_down():
    (world, maps), cloud = twin_aisles(), seeded(both(3.0))
    scans = [standing_points(world, AISLE.compose(Pose(3 + 0.3 * k)), seed=k) for k in range(61)]
    for _ in range(3):
        for points in scans[1:]:
            feed(cloud, maps, points, Pose(0.303))
        for points in scans[-2::-1]:
            feed(cloud, maps, points, Pose(-0.303))
    assert [mode.weight for mode in cloud.modes()] == pytest.approx([0.5, 0.5], abs=0.05)
    assert all(min(mode.pose.distance(pose) for mode in cloud.modes()) < 0.03 for pose in both(3.0))


def drive_past(world, maps):
    """From 14 m to 26 m. Returns the number of modes after each scan, and the last modes."""
    cloud, counts = seeded(both(14.0)), []
    for k in range(1, 61):
        feed(cloud, maps, standing_points(world, AISLE.compose(Pose(14 + 0.2 * k)), seed=k), Pose(0.2))
        counts.append(len(cloud.modes()))
    return counts, cloud.modes()


PILLAR = box(AISLE.compose(Pose(24.0, 1.0)), 0.6, 0.6, Kind.RACK)
PARTITION = wall(TWIN.compose(Pose(27.5, -1.5))[:2], TWIN.compose(Pose(27.5, 1.5))[:2])


@pytest.mark.parametrize("difference", [PILLAR, PARTITION], ids=["pillar seen", "partition seen through"])
def test_a_difference_tells_twin_aisles_apart_once_it_is_near(difference):
    counts, modes = drive_past(*twin_aisles(difference))
    assert (counts[3], counts[-1]) == (2, 1)
    assert modes[0].pose.distance(both(26.0)[1]) < 0.03


def test_a_mapped_pallet_that_is_gone_does_not_rule_out_the_true_aisle():
    world, maps = twin_aisles(box(AISLE.compose(Pose(22.0, 0.8)), 1.2, 0.8, Kind.RACK))
    world.remove("difference")
    _, modes = drive_past(world, maps)
    assert len(modes) == 2
    assert modes[1].weight > 0.1


def test_doubt_along_a_bare_corridor_is_kept():
    world, pose = corridor(100.0, 3.0, AISLE), AISLE.compose(Pose(50.0))
    cloud, maps = seeded([pose], ROUGH), DynamicMap(PreparedMap(ideal_map(world)).field)
    feed(cloud, maps, standing_points(world, pose), scans=300)
    (mode,) = cloud.modes()
    across, along = np.sqrt(np.linalg.eigvalsh(mode.covariance[:2, :2]))
    assert across < 0.01 < 0.2 < along
    assert mode.pose.distance(pose) < 0.15


def test_of_many_places_the_true_one_is_left(hall):
    others = [HALL.place(2.0 + 3 * (k % 9), 2.0 + 2 * (k // 9), k) for k in range(62)]
    cloud = seeded([*others, START, START.compose(Pose(0.05))])
    assert cloud.count <= Particles().max_count
    feed(cloud, hall, standing_points(HALL.world(), START), scans=5)
    (mode,) = cloud.modes()
    assert mode.pose.distance(START) < 0.02


def test_modes_come_heaviest_first_and_can_be_dropped():
    cloud = seeded([])
    cloud.seed([Mode(Pose(x, 0.0, math.pi), CLOSE, x) for x in (1.0, 5.0, 2.0)])
    cloud.drop(1)
    assert [(mode.pose.x, mode.weight) for mode in cloud.modes()] == [
        pytest.approx((5.0, 5 / 6)),
        pytest.approx((1.0, 1 / 6)),
    ]
    assert math.cos(cloud.modes()[0].pose.yaw) == pytest.approx(-1.0)
    cloud.drop(0)
    cloud.drop(0)
    assert cloud.modes() == []
