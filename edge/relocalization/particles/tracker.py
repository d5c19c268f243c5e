"""The particle filter as the tracker, in place of the matcher."""

import numpy as np

from edge.maps.dynamic_map import DynamicMap
from edge.matching.matcher import Fit
from edge.relocalization.particles.scoring import Scorer
from edge.relocalization.particles.swarm import Budget, Swarm
from edge.scan.sweep import Sweep
from fleet.vehicle import Particles


class ParticleTracker:
    """Follows the tracked pose with one swarm of particles."""

    def __init__(self, settings: Particles, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._budget = Budget(
            min(settings.min_count, settings.max_count), settings.max_count, settings.resampling
        )
        self._swarm: Swarm | None = None

    def restart(self) -> None:
        """The next scan seeds a new swarm around its prediction."""
        self._swarm = None

    def follow(self, maps: DynamicMap, sweep: Sweep, fit: Fit) -> Swarm:
        """The particles after one more scan."""
        if self._swarm:
            self._swarm.move(sweep.step, *sweep.step_sigmas)
        else:
            position_m, yaw_rad = sweep.sigmas[:2]
            covariance = np.diag([position_m, position_m, yaw_rad]) ** 2
            self._swarm = Swarm(sweep.predicted, covariance, self._budget.fewest, self._rng)
        points, beams = sweep.points, self._settings.beams
        if len(points) > beams:
            points = points[np.linspace(0, len(points) - 1, beams).astype(np.int64)]
        self._swarm.weigh(Scorer(maps, points, fit, True, self._settings.threads), self._budget)
        return self._swarm
