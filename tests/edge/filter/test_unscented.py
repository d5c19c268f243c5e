"""Both filters beside FilterPy's, on the same models."""

import math

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from edge.filter import imu, motion, observations, tilt, unscented
from edge.filter import layout as at
from edge.filter.robust import Outliers
from tests.edge.filter.test_models import SIZE, random_state, slopes

DT, VARIANCE = 0.2, 0.04
LEVER = (0.4, -0.3, 0.6)


def belief(tilted, kind):
    root = np.random.default_rng(5).normal(0, 0.04, (SIZE, SIZE))
    root[at.ROLL : at.BIAS_GX] *= 0.1  # Within what is known of any floor, so that nothing fades.
    tuning = np.zeros(at.TUNING)
    tuning[[at.TILT, at.UNSCENTED, at.ACCELEROMETER_SIGMA]] = tilted, kind == "ukf", math.sqrt(VARIANCE)
    tuning[[at.ACCEL_SIGMA, at.TURN_ACCEL_SIGMA]] = 1.0
    return random_state(6), root @ root.T, tuning


def rival(kind, state, covariance, advanced=None):
    if kind == "ukf":
        points = MerweScaledSigmaPoints(SIZE, math.sqrt(3 / SIZE), 2.0, 0.0)
        other = UnscentedKalmanFilter(SIZE, 1, DT, hx=None, fx=advanced, points=points)
        other.sigmas_f = points.sigma_points(state, covariance)
    else:
        other = ExtendedKalmanFilter(SIZE, 1)
    other.x, other.P, other.R = state.copy(), covariance.copy(), np.array([[VARIANCE]])
    return other


def updated(kind, state, covariance, expected, value):
    other = rival(kind, state, covariance)
    if kind == "ukf":
        other.update(np.array([value]), hx=lambda x: np.array([expected(x)]))
    else:
        other.update(
            np.array([value]), lambda x: slopes(expected, x)[None], lambda x: np.array([expected(x)])
        )
    return other


def assert_same(state, covariance, other):
    assert state == pytest.approx(other.x, abs=1e-8)
    assert covariance == pytest.approx(other.P, abs=1e-8)


@pytest.mark.parametrize("tilted", [False, True])
@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_the_prediction_equals_filterpy(kind, tilted):
    def advanced(state, _=None):
        state = state.copy()
        motion.advance(state, motion.singer(DT), tilted, np.zeros(tilt.SLOPES))
        return state

    state, covariance, tuning = belief(tilted, kind)
    other, before = rival(kind, state, covariance, advanced), state.copy()
    motion.predict(state, covariance, DT, tuning)

    by_arc, other.Q = np.zeros(tilt.SLOPES), np.zeros((SIZE, SIZE))
    motion.advance(before.copy(), motion.singer(DT), tilted, by_arc)
    motion.add_noise(state.copy(), other.Q, by_arc, DT, tuning)
    other.F = slopes(advanced, before)
    other.predict()
    if kind == "ekf":
        other.x = advanced(before)  # FilterPy moves the state by F, which only suits a linear model.
    assert_same(state, covariance, other)


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_range_update_equals_filterpy(kind):
    state, covariance, tuning = belief(False, kind)

    def expected(x):
        return math.hypot(2 - x[0] - 0.5 * math.cos(x[2]), 1 - x[1] - 0.5 * math.sin(x[2]))

    seen = observations.Observation(observations.RANGE, expected(state) + 0.2, VARIANCE, 2, 1, sensor_x=0.5)
    other = updated(kind, state, covariance, expected, seen.value)
    event = np.array([0, at.OBSERVATIONS, 1, *Outliers(), *seen])
    observations.fuse_observations(state, covariance, np.zeros(at.MEMORY), tuning, event)
    assert_same(state, covariance, other)


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_an_accelerometer_update_equals_filterpy(kind):
    state, covariance, tuning = belief(True, kind)
    event = np.full(at.EVENT, math.nan)
    event[imu.LEVER : imu.LEVER + 3] = LEVER

    def expected(x):
        return imu.specific_force(np.ascontiguousarray(x), 1, event, True, np.zeros(SIZE))

    event[imu.FORCE + 1] = expected(state) + 0.3
    other = updated(kind, state, covariance, expected, event[imu.FORCE + 1])
    imu.fuse_imu(state, covariance, np.zeros(at.MEMORY), tuning, event)
    assert_same(state, covariance, other)


def test_sigma_points_span_a_singular_covariance():
    root = np.random.default_rng(7).normal(size=(6, 3))
    root[1] = 0.0
    steps = unscented.sigma_steps(root @ root.T)
    assert steps.T @ steps == pytest.approx(unscented.SPREAD * root @ root.T)
