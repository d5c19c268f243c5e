import math

import numpy as np
import pytest

from edge.maps.dynamic_map import DynamicMap
from edge.maps.prepared import PreparedMap
from edge.matching.matcher import Fit
from edge.relocalization.particles.scoring import Scorer
from edge.relocalization.particles.swarm import Budget, Swarm
from fleet.geometry import Pose
from fleetloc.sim import corridor, ideal_map
from tests.support.hall import HALL, prepared, standing_points

ROUGH = np.diag([0.25, 0.25, 0.1]) ** 2
CLOSE = np.diag([0.05, 0.05, 0.02]) ** 2
START = Pose(*HALL.junction(0.25, 0), HALL.map_from_hall.yaw)
BUDGET = Budget(200, 5000, "systematic")


def seeded(pose, covariance=CLOSE, count=200):
    return Swarm(pose, covariance, count, np.random.default_rng(0))


def feed(swarm, maps, points, step=None, scans=1, budget=BUDGET):
    some = points[np.linspace(0, len(points) - 1, min(len(points), 300)).astype(int)]
    for _ in range(scans):
        swarm.move(step or Pose(), 0.002, 0.001)
        swarm.weigh(Scorer(maps, some, Fit(0.012), use_dynamic=True), budget)


@pytest.fixture(scope="module")
def hall():
    return DynamicMap(prepared().field)


@pytest.mark.parametrize("resampling", ["systematic", "residual"])
def test_a_rough_seed_closes_in_and_sheds_particles(hall, resampling):
    swarm = seeded(START.compose(Pose(0.2, -0.2, 0.1)), ROUGH)
    swarm.move(Pose(), 0.3, 0.1)
    feed(swarm, hall, standing_points(HALL.world(), START), scans=8, budget=Budget(50, 5000, resampling))
    assert swarm.pose.distance(START) < 0.01
    assert swarm.poses.shape[1] < 100


def test_the_count_grows_with_the_uncertainty_and_keeps_to_its_limit(hall):
    swarm = seeded(START, np.diag([1.0, 1.0, 0.3]) ** 2)
    feed(swarm, hall, standing_points(HALL.world(), START)[:1], budget=BUDGET._replace(most=600))
    assert 400 < swarm.poses.shape[1] <= 600


@pytest.mark.parametrize("reported", [Pose(0.3, 0.0, math.radians(25)), Pose(-0.3), Pose(0.9)])
def test_wrong_odometry_is_survived(hall, reported):
    world, swarm, there = HALL.world(), seeded(START), START.compose(Pose(0.3))
    feed(swarm, hall, standing_points(world, START), scans=10)
    feed(swarm, hall, standing_points(world, there), reported)
    feed(swarm, hall, standing_points(world, there), scans=2)
    assert swarm.pose.distance(there) < 0.02


def test_uncertainty_along_a_bare_corridor_is_kept():
    entry = Pose(0.013, 0.027, 0.21)
    world, pose = corridor(100.0, 3.0, entry), entry.compose(Pose(50.0))
    swarm, maps = seeded(pose, ROUGH), DynamicMap(PreparedMap(ideal_map(world)).field)
    feed(swarm, maps, standing_points(world, pose), scans=300)
    across, along = np.sqrt(np.linalg.eigvalsh(swarm.covariance[:2, :2]))
    assert across < 0.01 < 0.2 < along
    assert swarm.pose.distance(pose) < 0.15
