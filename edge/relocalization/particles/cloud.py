"""The belief as several modes, each with particles and a weight of its own.

Particles never pass between modes, so resampling cannot starve one: only evidence ends it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge.maps.dynamic_map import DynamicMap
from edge.matching.matcher import Fit
from edge.relocalization.particles.comparison import VIEW_M, VIEW_RAD, Penalty, objections
from edge.relocalization.particles.scoring import Scorer
from edge.relocalization.particles.swarm import Budget, Swarm
from edge.scan.sweep import Sweep
from fleet.arrays import Floats
from fleet.geometry import Pose, Region
from fleet.vehicle import Particles

MAX_MODES = 64
MIN_PER_MODE = 40  # Fewer particles cannot follow a pose, so this comes before `max_count`.
RULED_OUT_NATS = 10.0  # Odds of 20,000 to 1 from the scans alone.
MIN_SEED_WEIGHT = 1e-9
SAME_M, SAME_RAD = 0.2, 0.1  # Modes this close have found the same place.


class Mode(NamedTuple):
    pose: Pose
    covariance: Floats  # 3 x 3, of x, y and yaw
    weight: float


class _Hypothesis(NamedTuple):
    swarm: Swarm
    penalty: Penalty
    seed_nats: float

    @property
    def log_weight(self) -> float:
        return self.seed_nats - self.penalty.nats


class Cloud:
    def __init__(self, settings: Particles, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self._hypotheses: list[_Hypothesis] = []  # heaviest first
        self._from_view = Pose()

    @property
    def count(self) -> int:
        return sum(each.swarm.poses.shape[1] for each in self._hypotheses)

    def seed(self, modes: Sequence[Mode]) -> None:
        """Start afresh from these places, or from the heaviest MAX_MODES of them."""
        kept = sorted(modes, key=lambda mode: -mode.weight)[:MAX_MODES]
        count = self._budget(len(kept)).fewest
        self._from_view = Pose()
        self._hypotheses = [
            _Hypothesis(
                Swarm(mode.pose, mode.covariance, count, self._rng),
                Penalty(),
                math.log(max(mode.weight, MIN_SEED_WEIGHT)),
            )
            for mode in kept
        ]

    def follow(self, maps: DynamicMap, sweep: Sweep, fit: Fit) -> Mode:
        """One step as the only tracker: the likeliest pose after this scan."""
        if self.count:
            self.move(sweep.step, *sweep.step_sigmas)
        else:
            position_m, yaw_rad = sweep.sigmas[:2]
            self.seed([Mode(sweep.predicted, np.diag([position_m, position_m, yaw_rad]) ** 2, 1.0)])
        self.weigh(maps, sweep.points, fit, use_dynamic=True)
        return self.modes()[0]

    def move(self, step: Pose, position_sigma_m: float, yaw_sigma_rad: float) -> None:
        """The motion since the last scan, in the vehicle frame, and its standard deviations."""
        self._from_view = self._from_view.compose(step)
        new_view = self._from_view.distance(Pose()) > VIEW_M or abs(self._from_view.yaw) > VIEW_RAD
        if new_view:
            self._from_view = Pose()
        for each in self._hypotheses:
            each.swarm.move(step, position_sigma_m, yaw_sigma_rad)
            if new_view:
                each.penalty.next_view()

    def weigh(self, maps: DynamicMap, points: Floats, fit: Fit, *, use_dynamic: bool) -> None:
        """Correct every mode by a scan's de-skewed points, then let the scan judge between them."""
        if not len(points):
            return
        if len(points) > self._settings.beams:
            points = points[np.linspace(0, len(points) - 1, self._settings.beams).astype(np.int64)]
        scorer = Scorer(maps, points, fit, use_dynamic, self._settings.threads)
        budget = self._budget(len(self._hypotheses))
        for each in self._hypotheses:
            each.swarm.weigh(scorer, budget)
        if len(self._hypotheses) > 1:
            poses = [each.swarm.pose for each in self._hypotheses]
            for each, nats in zip(self._hypotheses, objections(maps.field, points, poses), strict=True):
                each.penalty.add(float(nats))
            self._prune(poses)

    def modes(self) -> list[Mode]:
        """Heaviest first, with weights that sum to 1. The last mode stays however badly it fits."""
        odds = [math.exp(each.log_weight - self._hypotheses[0].log_weight) for each in self._hypotheses]
        return [
            Mode(each.swarm.pose, each.swarm.covariance, share / sum(odds))
            for each, share in zip(self._hypotheses, odds, strict=True)
        ]

    def drop(self, index: int) -> None:
        """End the mode at this place in `modes()`. Those after it move up."""
        del self._hypotheses[index]

    def _budget(self, modes: int) -> Budget:
        settings = self._settings
        most = max(settings.max_count // max(modes, 1), min(MIN_PER_MODE, settings.max_count))
        return Budget(min(settings.min_count, most), most, settings.resampling)

    def _prune(self, poses: list[Pose]) -> None:
        limit = min(each.penalty.nats for each in self._hypotheses) + RULED_OUT_NATS
        ranked = sorted(zip(self._hypotheses, poses, strict=True), key=lambda pair: -pair[0].log_weight)
        kept: list[tuple[_Hypothesis, Pose]] = []
        for each, pose in ranked:
            # A duplicate adds no weight: that two guesses led to one place makes it no likelier.
            place = Region(pose, SAME_M, SAME_RAD)
            if each.penalty.nats < limit and not any(place.holds(other) for _, other in kept):
                kept.append((each, pose))
        self._hypotheses = [each for each, _ in kept]
