"""The particles of one mode. They are only ever resampled among themselves."""

import math
from typing import NamedTuple

import numpy as np

from edge.relocalization.particles.resampling import RESAMPLERS, kld_count
from edge.relocalization.particles.scoring import LIMIT, Scorer
from fleet.arrays import Floats
from fleet.geometry import Pose, wrap

# Noise added to the motion's own, as a floor for each scan and a share of the step.
FLOOR_M, FLOOR_RAD, STEP_SHARE = 0.008, 0.004, 0.1

INDEPENDENT_BEAMS = 40  # Neighbouring beams share the map's errors, so a scan is worth about this many.
SHARPNESS = INDEPENDENT_BEAMS * LIMIT / 2  # From a score to a log-likelihood.
MIN_EFFECTIVE = 0.15  # A scan is applied in parts, each of which leaves this share of the particles in play,
MAX_PARTS = 5  # and what is left after this many is not used.
JITTER = 0.6  # Copies are spread by this share of the swarm's width, and drawn in so that the width stays.
MIN_VARIANCE = np.eye(3) * 1e-10

# A direction is open if a scan leaves it this share of its variance and moves it less than a deviation.
OPEN_SHARE = 0.5
OPEN_M = 0.03  # Only a direction less sure than this can be open.

DISAPPOINTING, BETTER = 0.88, 1.06  # Search below this share of the usual score; accept above this gain.
USUAL_RATE = 0.2  # The usual score follows the last five scans or so.
SEARCH_M, SEARCH_RAD = 0.1, 0.25  # Deviations of a search. Wheels have been seen 25 degrees wrong.
SEARCH_FACTOR = 5  # A search takes this many times the fewest particles.
SEARCH_BLURS = ((0.08, 0.02), (0.04, 0.01))  # m and rad, coarse to fine


class Budget(NamedTuple):
    fewest: int
    most: int
    resampling: str


class Swarm:
    """Columns of x, y and an unwrapped yaw, of equal weight between scans."""

    def __init__(self, pose: Pose, covariance: Floats, count: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self.poses: Floats = np.array(pose)[:, None] + _root(covariance) @ self._noise(count)
        self._usual = 1.0
        self._travel = np.zeros(2)  # in the map frame, since the last scan

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.poses.mean(axis=1).tolist()
        return Pose(x, y, wrap(yaw))

    @property
    def covariance(self) -> Floats:
        return _moments(self.poses)[1]

    def move(self, step: Pose, position_sigma_m: float, yaw_sigma_rad: float) -> None:
        length_m = math.hypot(step.x, step.y)
        position = math.hypot(position_sigma_m, FLOOR_M, STEP_SHARE * length_m)
        heading = math.hypot(yaw_sigma_rad, FLOOR_RAD, STEP_SHARE * step.yaw, STEP_SHARE * length_m)
        c, s = np.cos(self.poses[2]), np.sin(self.poses[2])
        shift = np.array([c * step.x - s * step.y, s * step.x + c * step.y, np.full(len(c), step.yaw)])
        self.poses += shift + self._noise(len(c)) * np.array([[position], [position], [heading]])
        self._travel += shift[:2].mean(axis=1)

    def weigh(self, scorer: Scorer, budget: Budget) -> None:
        prior = self.poses
        count = min(max(kld_count(prior), budget.fewest), budget.most)
        start = prior
        if not prior.shape[1] <= budget.most or count > 1.5 * prior.shape[1]:
            start = self._resample(prior, np.ones(prior.shape[1]), count, budget)
        poses, score = self._correct(start, scorer, budget)
        if score < DISAPPOINTING * self._usual:
            found, found_score = self._search(scorer, budget)
            if found_score > BETTER * score:
                poses, score = found, found_score
        self.poses = _keep_open_direction(prior, poses)
        self._usual += USUAL_RATE * (score - self._usual)
        self._travel[:] = 0.0

    def _correct(self, poses: Floats, scorer: Scorer, budget: Budget) -> tuple[Floats, float]:
        """The particles after the scan, and the best score among them."""
        left = SHARPNESS
        for _ in range(MAX_PARTS):
            scores = scorer.score(poses)
            weights, used = _temper(scores, left)
            poses = self._resample(poses, weights, None, budget)
            left -= used
            if left < 0.25 * SHARPNESS:
                break
        return poses, float(scores.max())

    def _search(self, scorer: Scorer, budget: Budget) -> tuple[Floats, float]:
        """Look where the vehicle would be if its wheels had spun, slid, or reported the wrong sign."""
        count = min(SEARCH_FACTOR * budget.fewest, budget.most)
        poses = self.poses[:, self._rng.integers(self.poses.shape[1], size=count)]
        poses += self._noise(count) * np.array([[SEARCH_M], [SEARCH_M], [SEARCH_RAD]])
        poses[:2] -= self._travel[:, None] * self._rng.integers(3, size=count)
        for blur in SEARCH_BLURS:
            weights, _ = _temper(scorer.score(poses, blur), SHARPNESS, MIN_EFFECTIVE / SEARCH_FACTOR)
            poses = self._resample(poses, weights, None, budget)
        return self._correct(poses, scorer, budget)

    def _resample(self, poses: Floats, weights: Floats, count: int | None, budget: Budget) -> Floats:
        """Without a `count`, as many as the weighted particles call for."""
        draw = RESAMPLERS[budget.resampling]
        drawn = poses[:, draw(weights, count or len(weights), self._rng)]
        count = count or min(max(kld_count(drawn), budget.fewest), budget.most)
        if count != drawn.shape[1]:
            drawn = poses[:, draw(weights, count, self._rng)]
        mean, covariance = _moments(drawn)
        spread = JITTER * np.linalg.cholesky(covariance) @ self._noise(count)
        jittered: Floats = mean + math.sqrt(1 - JITTER**2) * (drawn - mean) + spread
        return jittered

    def _noise(self, count: int) -> Floats:
        """Without a mean, so that it spreads the swarm and does not shift it."""
        noise = self._rng.standard_normal((3, count))
        noise -= noise.sum(axis=1, keepdims=True) / count
        return noise


def _moments(poses: Floats) -> tuple[Floats, Floats]:
    mean = poses.sum(axis=1, keepdims=True) / poses.shape[1]
    offsets = poses - mean
    return mean, offsets @ offsets.T / poses.shape[1] + MIN_VARIANCE


def _root(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    root: Floats = axes * np.sqrt(np.maximum(variances, 0.0))
    return root


def _temper(scores: Floats, sharpness: float, share: float = MIN_EFFECTIVE) -> tuple[Floats, float]:
    """Weights that leave `share` of the particles in play, and how much of the sharpness they used."""
    behind, needed = scores - scores.max(), min(max(share * len(scores), 8), len(scores) / 2)
    while True:
        weights = np.exp(sharpness * behind)
        if not weights.sum() ** 2 < needed * (weights @ weights):
            return weights, sharpness
        sharpness *= 0.6


def _keep_open_direction(prior: Floats, posterior: Floats) -> Floats:
    """Along a bare corridor, resampling alone would shift and narrow the swarm. Undo that."""
    mean, covariance = _moments(posterior)
    if covariance[0, 0] + covariance[1, 1] < OPEN_M**2:
        return posterior
    axis = np.linalg.eigh(covariance[:2, :2])[1][:, 1]
    before, after = axis @ prior[:2], axis @ posterior[:2]
    if after.var() < OPEN_SHARE * before.var() or abs(after.mean() - before.mean()) > before.std():
        return posterior
    restored = before.mean() + (after - axis @ mean[:2]) * (before.std() / after.std())
    posterior[:2] += axis[:, None] * (restored - after)
    return posterior
