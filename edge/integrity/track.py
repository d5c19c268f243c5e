"""The history of the tracked pose: what its scans have said, and how far it may have slipped."""

import math

from edge.estimate import BOUND_SIGMAS, DECISIVE_NATS, MAX_NATS, PLACE_M, Likelihood, same_place
from edge.integrity.prior import Reach
from edge.integrity.slip import SlipAllowance
from edge.maps.prepared import Maps
from edge.matching.likelihood import likelihood
from edge.matching.matcher import Match, unskewed
from edge.matching.quality import LEVER_M
from edge.reflectors.tracker import Sighting
from edge.scan.continuity import Continuity
from edge.scan.sweep import Sweep
from fleet.geometry import Pose

MAX_UNMAPPED_M = 20.0  # So far may a vehicle drive on its dynamic map alone.


class Track:
    """One unbroken run of the filter's pose. A new one begins whenever the filter is put somewhere else."""

    def __init__(self, slip: SlipAllowance) -> None:
        self.slip, self.continuity = slip, Continuity()
        self.is_proven = False  # It has been `localized`, and nothing since says that it was carried off.
        self.scan = Likelihood()  # Of the last scan.
        self.agrees = False  # The last scan agrees with the pose.
        self.is_pinned = False  # It also rules out the places beside it, in every direction.
        self._pinned_at: Pose | None = None  # Where that was last confirmed.
        self._unmapped_m = 0.0
        slip.clear()

    def weigh(self, sweep: Sweep, match: Match | None, maps: Maps, *, is_drivable: bool) -> None:
        """Takes what the walls say about the matched pose."""
        self.scan, self.agrees, self.is_pinned = Likelihood(), False, False
        if match is None:
            return
        field, pool = maps.static.field, maps.dynamic.pool
        sweep = sweep._replace(pieces=unskewed(sweep.pieces, match))
        scan = likelihood(field, sweep.pieces, match.pose, (pool.grid, pool.surfels))
        is_on_map = scan.mapped + scan.through > DECISIVE_NATS
        self._unmapped_m = 0.0 if is_on_map else self._unmapped_m + sweep.step.distance(Pose())
        # The dynamic map agrees with whichever pose it was learned from, so it only carries trust on.
        self.scan = scan if is_drivable and self._unmapped_m < MAX_UNMAPPED_M else scan._replace(learned=0.0)
        self.agrees = match.pinned >= 2 and self.scan.support > MAX_NATS
        if self.agrees and is_on_map:
            self._pin(sweep, match, maps)

    def _pin(self, sweep: Sweep, match: Match, maps: Maps) -> None:
        """Ends the slip allowance in the directions that the static map pins."""
        slip, (x, y, _), pose = self.slip, match.weakest, match.pose
        if match.pinned == 3:
            # A match can hang on one stray beam, so the likelihood must confirm it, once for each place.
            if not (self._pinned_at and same_place(self._pinned_at, pose) and slip.along_m < PLACE_M):
                steps = (PLACE_M / 2, -PLACE_M / 2)
                beside = (Pose(pose.x + step * x, pose.y + step * y, pose.yaw) for step in steps)
                totals = (likelihood(maps.static.field, sweep.pieces, each).total for each in beside)
                self._pinned_at = pose if all(it < self.scan.total - DECISIVE_NATS for it in totals) else None
            self.is_pinned = self._pinned_at is not None
        if self.is_pinned:
            slip.check_grip(sweep.time, pose.distance(sweep.predicted))
        if not self.is_pinned:
            slip.pin_across((x, y))
        elif slip.along_m < PLACE_M:  # From further off, the match may have found a look-alike.
            slip.clear()
        elif slip.across_m < PLACE_M:
            slip.pin_across(slip.direction)

    def add(self, sighting: Sighting | None) -> float:
        """Adds what the reflectors say. Returns the nats by which the whole scan speaks for the pose."""
        spots = sighting.likelihood if sighting else Likelihood()
        if sighting and sighting.matches >= 2 and spots.total > 0:
            self.slip.clear()
        # Clutter and vests only hide the map, so by themselves they do not count against the pose.
        walls = self.scan.mapped + self.scan.learned + self.scan.through
        nats = (walls if self.agrees else min(walls, 0.0)) + (
            spots.total if spots.mapped or spots.through else 0.0
        )
        self.scan, self.agrees = self.scan.plus(spots), nats > 0
        return nats

    def reach(self, pose: Pose, covariance: list[float]) -> Reach:
        """Where the vehicle can be without a jump, given the filter's pose and covariance."""
        xx, _, _, yy, _, yaw_variance = covariance
        unsure_m, slip = BOUND_SIGMAS * math.sqrt(max(xx, yy)), self.slip
        turn_rad = BOUND_SIGMAS * math.sqrt(yaw_variance) + slip.across_m / LEVER_M
        return Reach(pose, slip.direction, unsure_m + slip.along_m, unsure_m + slip.across_m, turn_rad)
