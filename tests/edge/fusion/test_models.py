import numpy as np
import pytest

from edge.fusion import algebra, imu, motion
from edge.fusion import layout as at


def random_state(seed):
    return np.random.default_rng(seed).normal(0, 0.5, at.STATES)


def slopes(function, state, step=1e-6):
    columns = [
        (function(state + each) - function(state - each)) / (2 * step) for each in step * np.eye(len(state))
    ]
    return np.array(columns).T


@pytest.mark.parametrize("dt", [1e-5, 0.01, 0.7])
def test_the_motion_jacobian_equals_numerical_slopes(dt):
    def advanced(state):
        state = state.copy()
        motion.advance(state, dt, np.eye(at.STATES))
        return state

    jacobian = np.eye(at.STATES)
    motion.advance(random_state(1), dt, jacobian)
    assert jacobian == pytest.approx(slopes(advanced, random_state(1)), abs=1e-6)


@pytest.mark.parametrize("axis", [0, 1])
def test_the_accelerometer_gradient_equals_numerical_slopes(axis):
    gradient = np.zeros(at.STATES)
    imu.specific_force(random_state(2), axis, 0.4, -0.3, gradient)
    numerical = slopes(
        lambda state: imu.specific_force(state, axis, 0.4, -0.3, np.zeros(at.STATES)), random_state(2)
    )
    assert gradient == pytest.approx(numerical, abs=1e-6)


def test_the_sparse_algebra_equals_its_numpy_twin():
    rng = np.random.default_rng(3)
    root, jacobian = rng.normal(size=(6, 6)), rng.normal(size=(6, 6)) * (rng.random((6, 6)) < 0.5)
    state, covariance, gradient = rng.normal(size=6), root @ root.T, np.array([1.0, 0, 0, -2, 0, 0.5])
    predicted = jacobian @ covariance @ jacobian.T
    gain = predicted @ gradient / (gradient @ predicted @ gradient + 0.3)
    expected = state + 0.7 * gain

    algebra.propagate(covariance, jacobian)
    algebra.correct(state, covariance, gradient, 0.7, 0.3)

    assert state == pytest.approx(expected)
    assert covariance == pytest.approx(predicted - np.outer(gain, gradient @ predicted))
