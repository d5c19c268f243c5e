import math
from collections import Counter

import numpy as np
import pytest

from edge.fusion import layout as at
from edge.fusion.filter import Filter
from edge.fusion.landmarks import Landmark, fuse_landmark
from edge.settings import VehicleSettings
from fleet.geometry import Pose, wrap

SENSOR = (0.4, -0.1)


def reading(pose, place):
    seen = Pose(*pose[:3]).between(Pose(*place))
    dx, dy = seen.x - SENSOR[0], seen.y - SENSOR[1]
    return np.array([math.hypot(dx, dy), math.atan2(dy, dx)])


def twin(state, covariance, landmark):
    """A textbook update with a numerical Jacobian."""
    place = landmark[:2]
    covariance = covariance + np.diag([landmark.slip_variance] * 2 + [0.0] * (at.STATES - 2))
    for part, (measured, variance) in enumerate((landmark[4:6], landmark[6:8])):
        if math.isfinite(measured):
            steps = 1e-6 * np.eye(at.STATES)
            h = (
                np.array([(reading(state + d, place) - reading(state - d, place))[part] for d in steps])
                / 2e-6
            )
            gain = covariance @ h / (h @ covariance @ h + variance)
            state = state + gain * wrap(measured - reading(state, place)[part])
            covariance = covariance - np.outer(gain, h @ covariance)
    return state, covariance


def filter_at(pose):
    fusion = Filter(VehicleSettings(), Counter())
    fusion.begin(0.0, pose, np.diag([0.2, 0.2, 0.05]) ** 2)
    return fusion


@pytest.mark.parametrize("with_bearing", [True, False])
def test_update_equals_its_numpy_twin(with_bearing):
    rng = np.random.default_rng(0)
    state, root = rng.normal(size=at.STATES), 0.03 * rng.normal(size=(at.STATES, at.STATES))
    covariance = root @ root.T
    range_m, bearing = reading(state, (4.0, -3.0)) + np.array([0.05, 0.02])
    landmark = Landmark(4.0, -3.0, *SENSOR, range_m, 1e-4, bearing if with_bearing else math.nan, 1e-5, 1e-3)
    expected = twin(state, covariance, landmark)
    fuse_landmark(state, covariance, np.array([0.0, at.LANDMARK, *landmark]))
    np.testing.assert_allclose(state, expected[0], atol=1e-7)
    np.testing.assert_allclose(covariance, expected[1], atol=1e-7)


def test_ranges_alone_find_the_position():
    truth, fusion = Pose(1.1, 1.9, 0.3), filter_at(Pose(1.0, 2.0, 0.3))
    for place in [(9, 2), (1, 12), (-6, -4)] * 3:
        fusion.add_landmark(0.0, Landmark(*place, 0, 0, truth.distance(Pose(*place)), 1e-4))
    assert truth.distance(Pose(*fusion.summary[:3])) < 0.002


@pytest.mark.parametrize(
    "landmark",
    [
        Landmark(0, 0, 0, 0, 1, 1e-4, 1, 1e-4),
        Landmark(5, 0, 0, 0, math.inf, 1e-4),
        Landmark(5, 0, 0, 0, 90, 1e-4),
    ],
    ids=["underfoot", "infinite", "far off"],
)
def test_a_senseless_sighting_hardly_moves_the_pose(landmark):
    fusion = filter_at(Pose())
    fusion.add_landmark(0.0, landmark)
    assert np.abs(fusion.summary[:3]).max() < 0.01
