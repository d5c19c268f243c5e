"""Computes the pose from recent readings of identified landmarks, without a prior pose (a resection)."""

import math
from typing import NamedTuple

import numpy as np

from fleet.arrays import Floats
from fleet.geometry import Pose, wrap

MIN_LANDMARKS = 3  # Ranges to two fit a mirrored place too, and with two a misread id goes unnoticed.
HEADINGS = 8  # The fit starts from this many headings, so that it finds a second solution if there is one.
STEPS = 15
INLIER_SIGMAS, MIN_INLIERS = 3.5, 0.8
CLEARLY_BETTER = 12.0  # The best pose must beat any other by this much chi-square.
MAX_SIGMA_M, MAX_SIGMA_RAD = 0.7, 0.2  # A linearized filter cannot start from a less certain pose.


class Sight(NamedTuple):
    """One reading, with the sensor's place in a dead-reckoned frame. NaN means not measured."""

    time: float
    mark_x: float  # The landmark's position in the map frame.
    mark_y: float
    sensor_x: float
    sensor_y: float
    range_m: float
    direction_rad: float
    range_variance: float
    bearing_variance: float


def resect(sights: list[Sight], vehicle: Pose, scale_sigma: float) -> tuple[Pose, Floats] | None:
    """Returns the vehicle's pose on the map and its covariance, or None unless one pose clearly fits.

    `vehicle` is its pose in the sights' frame, and `scale_sigma` is the uncertainty of the ranges' scale.
    """
    rows = np.array(sights)
    if len({sight[1:3] for sight in sights}) < MIN_LANDMARKS:
        return None
    rows[:, 3:5] = vehicle.inverse().transform(rows[:, 3:5])
    rows[:, 6] -= vehicle.yaw
    fits = _starts(rows)
    prior = np.diag([1e-6, 1e-6, 1e-6, scale_sigma**-2])
    for step in range(STEPS + 1):
        misses, slopes = _compare(rows, fits)
        # Outliers lose their weight gradually, as at first every reading is far off.
        width = np.maximum(INLIER_SIGMAS**2 / 2, np.mean(misses**2, axis=1, keepdims=True) * 0.5**step)
        weighted = (slopes / (1 + misses**2 / width)[:, :, None]).transpose(0, 2, 1)
        information = weighted @ slopes + prior
        if step < STEPS:
            pull = weighted @ misses[:, :, None] - (fits @ prior * (0, 0, 0, 1))[:, :, None]
            fits += np.linalg.solve(information, pull)[:, :, 0]
    costs = np.minimum(misses**2, INLIER_SIGMAS**2).sum(axis=1) + (fits[:, 3] / scale_sigma) ** 2
    best = int(np.argmin(costs))
    inliers = (np.abs(misses[best]).reshape(2, -1) < INLIER_SIGMAS).all(axis=0)
    confirmed = len(np.unique(rows[inliers, 1:3], axis=0))
    if inliers.mean() < MIN_INLIERS or confirmed < MIN_LANDMARKS:
        return None
    covariance = np.linalg.inv(information[best])[:3, :3]
    if covariance[0, 0] + covariance[1, 1] > MAX_SIGMA_M**2 or covariance[2, 2] > MAX_SIGMA_RAD**2:
        return None
    apart = fits[:, :3] - fits[best, :3]
    apart[:, 2] = np.angle(np.exp(1j * apart[:, 2]))
    distinct = (apart @ np.linalg.inv(covariance) * apart).sum(axis=1) > INLIER_SIGMAS**2
    if (costs[distinct] < costs[best] + CLEARLY_BETTER).any():
        return None
    x, y, yaw, _ = fits[best].tolist()
    return Pose(x, y, wrap(yaw)), covariance


def _starts(rows: Floats) -> Floats:
    """Returns starting points on a circle around the nearest landmark, as x, y, yaw and scale error."""
    nearest = rows[np.argmin(rows[:, 5])]
    turns = np.arange(HEADINGS) * 2 * math.pi / HEADINGS
    directions = [nearest[6]] if math.isfinite(nearest[6]) else turns[::2]
    yaw, direction = (each.ravel() for each in np.meshgrid(turns, directions))
    seen = nearest[3] + 1j * nearest[4] + nearest[5] * np.exp(1j * direction)
    place = nearest[1] + 1j * nearest[2] - seen * np.exp(1j * yaw)
    return np.column_stack([place.real, place.imag, yaw, np.zeros(len(yaw))])


def _compare(rows: Floats, fits: Floats) -> tuple[Floats, Floats]:
    """Returns each fit's residuals and the Jacobian of its expected values, both divided by the sigmas.

    A residual is measured minus expected. All ranges come first, and then all bearings.
    """
    _, mark_x, mark_y, sensor_x, sensor_y, range_m, direction, range_variance, bearing_variance = rows.T
    x, y, yaw, scale = fits.T[:, :, None]
    arm = (sensor_x + 1j * sensor_y) * np.exp(1j * yaw)
    ray = mark_x - x + 1j * (mark_y - y) - arm
    ray[ray == 0] = 1e-6
    length = np.abs(ray)
    # These are the derivatives of log(ray). The real part is the relative change of the range, and the
    # imaginary part is the change of the bearing.
    by_pose = np.stack([-1 / ray, -1j / ray, -1j * arm / ray, np.zeros_like(ray)], axis=2)
    by_range, by_bearing = by_pose.real * (length * (1 + scale))[:, :, None], by_pose.imag - (0, 0, 1, 0)
    by_range[:, :, 3] = length
    turn = np.angle(np.exp(1j * (np.nan_to_num(direction) + yaw)) / ray)
    weights = np.concatenate([range_variance**-0.5, np.isfinite(direction) * bearing_variance**-0.5])
    misses = np.concatenate([range_m - length * (1 + scale), turn], axis=1)
    return misses * weights, np.concatenate([by_range, by_bearing], axis=1) * weights[:, None]
