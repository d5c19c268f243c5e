"""Kernels against plain NumPy."""

import numpy as np

from edge.maps.reflector_index import ReflectorIndex
from edge.reflectors import detection as dt
from edge.reflectors import fit
from fleet.geometry import Pose
from fleet.maps.reflector import Reflector


def test_the_index_finds_what_a_full_search_finds():
    places = np.random.default_rng(0).uniform(-60, 60, (2000, 2))
    index = ReflectorIndex([Reflector(id=str(k), x=x, y=y) for k, (x, y) in enumerate(places)])
    for x, y, radius_m in [(0.0, 0.0, 9.0), (-58.0, 31.0, 25.0), (500.0, 0.0, 3.0), (np.nan, 0.0, 3.0)]:
        expected = np.flatnonzero(np.hypot(*(places - (x, y)).T) <= radius_m)
        assert sorted(int(index.ids[k]) for k in index.near(x, y, radius_m)) == expected.tolist()


def test_the_fix_equals_weighted_least_squares_on_ranges_and_bearings():
    rng, truth, origin = np.random.default_rng(0), Pose(2.0, -1.0, 0.7), np.array([0.4, 0.1])
    ranges, bearings = rng.uniform(2, 12, 5), rng.uniform(-2, 2, 5)
    directions = np.column_stack([np.cos(bearings), np.sin(bearings)])
    marks = np.column_stack([truth.transform(origin + ranges[:, None] * directions), np.zeros(5)])
    spots = np.zeros((5, dt.COLUMNS))
    spots[:, : dt.UX], spots[:, dt.UX : dt.RANGE], spots[:, dt.RANGE] = origin, directions, ranges
    spots[:, dt.ALONG], spots[:, dt.ACROSS] = 0.01**2, 0.02**2

    def misses(pose):
        seen = Pose(*pose).inverse().transform(marks[:, :2]) - origin
        turns = np.arctan2(seen[:, 1], seen[:, 0]) - bearings
        return np.concatenate([(np.hypot(*seen.T) - ranges) / 0.01, ranges * turns / 0.02])

    pose = np.array(truth) + np.array([0.02, -0.01, 0.003])
    jacobian = np.column_stack([(misses(pose + d) - misses(pose - d)) / 2e-6 for d in 1e-6 * np.eye(3)])
    fix = fit.as_fix(fit.normal_equations(spots, marks, np.arange(5), pose, np.zeros(fit.MODEL), False), pose)
    root = fix[3:].reshape(3, 3)
    np.testing.assert_allclose(root.T @ root, jacobian.T @ jacobian, rtol=1e-5)
    np.testing.assert_allclose(
        fix[:3], pose - np.linalg.lstsq(jacobian, misses(pose), rcond=None)[0], atol=1e-7
    )
