import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet.geometry import Pose, error_ellipse, rigid_fit, wrap

poses = st.builds(Pose, st.floats(-100, 100), st.floats(-100, 100), st.floats(-3, 3))


def test_a_step_forward_after_a_left_turn_goes_along_y():
    assert Pose(1, 2, math.pi / 2).compose(Pose(3, 0, 0)) == pytest.approx((1, 5, math.pi / 2))


@given(poses, poses)
def test_between_and_inverse_undo_compose(a, b):
    assert a.between(a.compose(b)) == pytest.approx(b, abs=1e-9)
    assert a.compose(a.inverse()) == pytest.approx(Pose(), abs=1e-9)


@given(poses, poses)
def test_points_move_as_poses_do(a, b):
    assert a.transform(np.array([b[:2]]))[0] == pytest.approx(a.compose(b)[:2], abs=1e-9)


@given(st.floats(-1000, 1000))
def test_wrap_keeps_the_direction(angle):
    assert abs(wrap(angle)) <= math.pi
    assert math.remainder(wrap(angle) - angle, math.tau) == pytest.approx(0, abs=1e-9)


@given(poses)
def test_a_rigid_fit_recovers_the_move_and_ignores_a_pair_without_weight(move):
    source = np.random.default_rng(0).uniform(-5, 5, (6, 2))
    target = move.transform(source)
    assert rigid_fit(source, target) == pytest.approx(move, abs=1e-9)
    target[0] += 3.0
    assert rigid_fit(source, target) != pytest.approx(move, abs=0.01)
    assert rigid_fit(source, target, np.arange(6.0)) == pytest.approx(move, abs=1e-9)


@given(st.floats(-1.5, 1.5))
def test_the_error_ellipse_gives_the_axes_of_a_turned_covariance(angle):
    axes = Pose(yaw=angle).transform(np.diag([2.0, 0.5]))
    covariance = (axes.T @ axes)[np.triu_indices(2)]
    assert error_ellipse(covariance) == pytest.approx((4.0, 0.25, angle), abs=1e-9)
    assert error_ellipse(np.array([covariance, 2 * covariance])).major_variance == pytest.approx([4.0, 8.0])
