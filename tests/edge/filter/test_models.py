import numpy as np
import pytest

from edge.filter import algebra, imu, motion, observations, tilt
from edge.filter import layout as at

SIZE = at.BIAS_GY + 1


def random_state(seed):
    return np.random.default_rng(seed).normal(0, 0.3, SIZE)


def slopes(function, state, step=1e-6):
    columns = [
        (function(state + each) - function(state - each)) / (2 * step) for each in step * np.eye(len(state))
    ]
    return np.array(columns).T


@pytest.mark.parametrize("tilted", [False, True])
@pytest.mark.parametrize("dt", [1e-5, 0.01, 0.7])
def test_the_motion_jacobian_equals_numerical_slopes(dt, tilted):
    def advanced(state):
        motion.advance(state, motion.singer(dt), tilted, np.zeros(tilt.SLOPES))
        return state

    compact, transposed = np.zeros(tilt.SLOPES), np.eye(SIZE)
    motion.advance(random_state(1), motion.singer(dt), tilted, compact)
    motion.carry(transposed, motion.singer(dt), tilted, compact)
    numerical = slopes(advanced, random_state(1))
    assert numerical == pytest.approx(transposed.T, abs=1e-7)


@pytest.mark.parametrize("tilted", [False, True])
@pytest.mark.parametrize("axis", [0, 1])
def test_the_accelerometer_gradient_equals_numerical_slopes(axis, tilted):
    gradient, event = np.zeros(SIZE), np.zeros(at.EVENT)
    event[imu.LEVER : imu.LEVER + 3] = 0.4, -0.3, 0.6
    imu.specific_force(random_state(2), axis, event, tilted, gradient)
    numerical = slopes(
        lambda state: imu.specific_force(state, axis, event, tilted, np.zeros(SIZE)), random_state(2)
    )
    assert gradient == pytest.approx(numerical, abs=1e-6)


@pytest.mark.parametrize("errors", [(-1, -1), (SIZE - 2, SIZE - 1)])
@pytest.mark.parametrize("model", ["POSITION", "HEADING", "RANGE", "BEARING", "WALL", "STATE"])
def test_each_observation_gradient_equals_numerical_slopes(model, errors):
    observation = observations.Observation(
        getattr(observations, model), 0.5, 1.0, 3, 0.8, 5, 0.4, -0.3, 0.2, *errors
    )
    fields, gradient = np.array(observation), np.zeros(SIZE)
    observations.innovation(random_state(4), fields, gradient)
    numerical = slopes(lambda state: observations.innovation(state, fields, np.zeros(SIZE)), random_state(4))
    assert gradient == pytest.approx(-numerical, abs=1e-6)


def test_process_noise_follows_speed():
    def speed_variance(speed):
        state, covariance, tuning = np.zeros(at.STATES), np.zeros((at.STATES, at.STATES)), np.zeros(at.TUNING)
        state[at.VX], tuning[at.ACCEL_SIGMA], tuning[at.SPEED_GAIN] = speed, 1.0, 0.25
        motion.predict(state, covariance, 0.1, tuning)
        return covariance[at.VX, at.VX]

    assert speed_variance(4.0) / speed_variance(0.0) == pytest.approx(2.0)


def test_the_sparse_algebra_equals_its_numpy_twin():
    rng = np.random.default_rng(3)
    root, jacobian = rng.normal(size=(6, 6)), rng.normal(size=(6, 6)) * (rng.random((6, 6)) < 0.5)
    jacobian[[1, 4]] = np.eye(6)[[1, 4]]
    state, covariance, gradient = rng.normal(size=6), root @ root.T, np.array([1.0, 0, 0, -2, 0, 0.5])
    predicted = jacobian @ covariance @ jacobian.T
    gain = predicted @ gradient / (gradient @ predicted @ gradient + 0.3)
    expected = state + 0.7 * gain

    algebra.propagate(covariance, jacobian)
    algebra.correct(state, covariance, gradient, 0.7, 0.3)

    assert state == pytest.approx(expected)
    assert covariance == pytest.approx(predicted - np.outer(gain, gradient @ predicted))
