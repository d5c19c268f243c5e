"""A swarm is the particles of one hypothesis. They are resampled only among themselves."""

import math
from typing import NamedTuple

import numpy as np

from edge.estimate import MAX_NATS
from edge.relocalization.particles.resampling import RESAMPLERS, kld_count
from edge.relocalization.particles.scoring import LIMIT, Scorer
from fleet.arrays import Floats
from fleet.geometry import Pose, wrap

# This noise is added to the motion's own: a minimum for each scan, and a share of the step.
FLOOR_M, FLOOR_RAD, STEP_SHARE = 0.008, 0.004, 0.1

INDEPENDENT_BEAMS = 40  # Neighbouring beams share the map's errors, so a scan is worth about this many.
SHARPNESS = INDEPENDENT_BEAMS * LIMIT / 2  # This factor turns a score into a log-likelihood.
# A scan's likelihood is applied in parts (tempering), each of which keeps the effective sample size above
# this share of the particles.
MIN_EFFECTIVE = 0.15
MAX_PARTS = 5  # What remains of the likelihood after this many parts is not used.
# After resampling, the copies get noise of this share of the swarm's width. They are also pulled towards the
# mean, so that the width stays the same.
JITTER = 0.6
MIN_VARIANCE = np.eye(3) * 1e-10

OPEN_M = 0.03  # A swarm that is narrower than this has no open direction.

# A wider search starts when the score falls below the first share of the usual one. Its result must score
# better by the second factor.
DISAPPOINTING, BETTER = 0.88, 1.06
USUAL_RATE = 0.2  # The usual score follows the last five scans or so.
SEARCH_M, SEARCH_RAD = 0.1, 0.25  # The sigmas of that search. Wheels have been seen 25 degrees wrong.
SEARCH_FACTOR = 5  # The search uses this many times `Budget.fewest` particles.
SEARCH_BLURS = ((0.08, 0.02), (0.04, 0.01))  # Its blurs in m and rad, from coarse to fine.


class Budget(NamedTuple):
    """The bounds on a swarm's number of particles, and the name of the resampling method."""

    fewest: int
    most: int
    resampling: str


class Swarm:
    """A particle filter for one hypothesis.

    Each column of `poses` is a particle: x, y and an unwrapped yaw. Between scans, all have the same weight.
    """

    def __init__(self, pose: Pose, covariance: Floats, count: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self.poses: Floats = np.array(pose)[:, None] + _root(covariance) @ self._noise(count)
        self._usual = 1.0
        self._travel = np.zeros(2)  # The motion since the last scan, in the map frame.

    @property
    def pose(self) -> Pose:
        x, y, yaw = self.poses.mean(axis=1).tolist()
        return Pose(x, y, wrap(yaw))

    @property
    def covariance(self) -> Floats:
        return _moments(self.poses)[1]

    def move(self, step: Pose, position_sigma_m: float, yaw_sigma_rad: float) -> None:
        """Moves each particle by `step`, which is in the vehicle frame, and adds noise."""
        length_m = math.hypot(step.x, step.y)
        position = math.hypot(position_sigma_m, FLOOR_M, STEP_SHARE * length_m)
        heading = math.hypot(yaw_sigma_rad, FLOOR_RAD, STEP_SHARE * step.yaw, STEP_SHARE * length_m)
        c, s = np.cos(self.poses[2]), np.sin(self.poses[2])
        shift = np.array([c * step.x - s * step.y, s * step.x + c * step.y, np.full(len(c), step.yaw)])
        self.poses += shift + self._noise(len(c)) * np.array([[position], [position], [heading]])
        self._travel += shift[:2].mean(axis=1)

    def weigh(self, scorer: Scorer, budget: Budget) -> None:
        """Updates the particles from a scan, and searches more widely if it fits worse than usual."""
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
        self.poses = _keep_open_direction(prior, poses, scorer)
        self._usual += USUAL_RATE * (score - self._usual)
        self._travel[:] = 0.0

    def _correct(self, poses: Floats, scorer: Scorer, budget: Budget) -> tuple[Floats, float]:
        """Returns the particles after weighting and resampling by the scan, and the best score."""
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
        """Tries the poses where the vehicle would be if its wheels had spun, slid, or reported the wrong
        sign.
        """
        count = min(SEARCH_FACTOR * budget.fewest, budget.most)
        poses = self.poses[:, self._rng.integers(self.poses.shape[1], size=count)]
        poses += self._noise(count) * np.array([[SEARCH_M], [SEARCH_M], [SEARCH_RAD]])
        poses[:2] -= self._travel[:, None] * self._rng.integers(3, size=count)
        for blur in SEARCH_BLURS:
            weights, _ = _temper(scorer.score(poses, blur), SHARPNESS, MIN_EFFECTIVE / SEARCH_FACTOR)
            poses = self._resample(poses, weights, None, budget)
        return self._correct(poses, scorer, budget)

    def _resample(self, poses: Floats, weights: Floats, count: int | None, budget: Budget) -> Floats:
        """Draws `count` particles by weight and jitters them. With None, KLD sampling chooses the number."""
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
        """Returns normal noise with its sample mean removed, so that it spreads the swarm without shifting
        it.
        """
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
    """Returns weights with an effective sample size of at least `share`, and the sharpness that they use."""
    behind, needed = scores - scores.max(), min(max(share * len(scores), 8), len(scores) / 2)
    while True:
        weights = np.exp(sharpness * behind)
        if not weights.sum() ** 2 < needed * (weights @ weights):
            return weights, sharpness
        sharpness *= 0.6


def _keep_open_direction(prior: Floats, posterior: Floats, scorer: Scorer) -> Floats:
    """Restores the prior's mean and width along a direction that the scan does not constrain.

    Along a bare corridor, resampling alone would shift and narrow the swarm.
    """
    mean, covariance = _moments(posterior)
    if covariance[0, 0] + covariance[1, 1] < OPEN_M**2:
        return posterior
    axis = np.linalg.eigh(covariance[:2, :2])[1][:, 1]
    before, after = axis @ prior[:2], axis @ posterior[:2]
    steps_m = before.mean() - after.mean() + np.array([-2.0, 0.0, 2.0]) * before.std()
    probes = mean + np.append(axis, 0.0)[:, None] * np.append(steps_m, 0.0)
    if SHARPNESS * np.ptp(scorer.score(probes)) > MAX_NATS:  # The scan tells the prior's places apart.
        return posterior
    restored = before.mean() + (after - axis @ mean[:2]) * (before.std() / after.std())
    posterior[:2] += axis[:, None] * (restored - after)
    return posterior
