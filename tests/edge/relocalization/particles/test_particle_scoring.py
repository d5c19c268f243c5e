import numpy as np
import pytest

from benchmarks.localization._particle_twin import numpy_score
from edge.maps.dynamic_map import DynamicMap
from edge.matching.matcher import Fit
from edge.relocalization.particles.resampling import RESAMPLERS, kld_count
from edge.relocalization.particles.scoring import Scorer
from tests.support.hall import HALL, prepared, standing_points

POSE = HALL.place(8.0, 3.0, 0.3)


@pytest.fixture(scope="module")
def scorer():
    """The pallets in view are on the dynamic map only."""
    maps, points = DynamicMap(prepared().field), standing_points(HALL.world(), POSE)
    for scan in range(12):
        maps.learn(points, POSE, 0.3 * scan, 0.01)
    return Scorer(maps, points[::3], Fit(0.015, 0.4), use_dynamic=True)


def around(spread_m, count=101):
    return np.array(POSE)[:, None] + np.random.default_rng(0).normal(0, spread_m, (3, count)) * [
        [1],
        [1],
        [0.02],
    ]


@pytest.mark.parametrize("spread_m", [0.02, 0.5, 40.0])
@pytest.mark.parametrize("blur", [(0.0, 0.0), (0.08, 0.02)])
@pytest.mark.parametrize("use_dynamic", [False, True])
def test_kernel_agrees_with_its_numpy_twin(scorer, spread_m, blur, use_dynamic):
    scorer, poses = scorer._replace(use_dynamic=use_dynamic), around(spread_m)
    assert scorer.score(poses, blur) == pytest.approx(numpy_score(scorer, poses, blur), abs=1e-6)


@pytest.mark.parametrize("threads", [2, 3, 64])
def test_scores_are_the_same_to_the_bit_for_any_thread_count(scorer, threads):
    assert np.array_equal(scorer._replace(threads=threads).score(around(0.1)), scorer.score(around(0.1)))


def test_dynamic_map_counts_only_where_the_static_map_fails(scorer):
    def each_beam(use_dynamic):
        alone = (scorer._replace(points=point[None], use_dynamic=use_dynamic) for point in scorer.points)
        return np.array([each.score(np.array(POSE)[:, None])[0] for each in alone])

    static, both = each_beam(False), each_beam(True)
    assert np.array_equal(both[static > 0.5], static[static > 0.5])
    assert (both[static < 0.1] > 0.3).sum() > 5


def test_a_pose_far_off_the_map_scores_nothing(scorer):
    assert not scorer.score(np.array([[1e12, -1e12, 0.0], [0.0, 1e12, -1e12], [0.0, 0.0, 0.0]])).any()


@pytest.mark.parametrize("resample", RESAMPLERS.values())
def test_resampling_gives_each_particle_its_share(resample):
    rng, weights = np.random.default_rng(0), np.array([0.0, 5.5, 0.3, 0.0, 4.2, 0.0])
    copies = np.array([np.bincount(resample(weights, 10, rng), minlength=6) for _ in range(2000)])
    assert (copies.sum(axis=1) == 10).all()
    assert ((copies >= np.floor(weights)) & (copies <= np.ceil(weights))).all()
    assert copies.mean(axis=0) == pytest.approx(weights, abs=0.04)


def test_a_wider_belief_calls_for_more_particles():
    assert kld_count(around(0.005, 1000)) < 20 < kld_count(around(0.1, 1000)) < kld_count(around(0.5, 1000))
