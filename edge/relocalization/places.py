"""Where one scan may have been taken, by the walls and the reflectors together."""

from typing import NamedTuple

import numpy as np

from edge.estimate import Verdict
from edge.maps.prepared import PreparedMap
from edge.matching.matcher import Fit, Match, match
from edge.matching.verdict import weigh
from edge.measurements import RANGE
from edge.reflectors.scanner import Detections
from edge.reflectors.tracker import ReflectorTracker
from edge.relocalization.search import SURE_MERIT, merit, search
from edge.scan.sweep import Sigmas, Sweep
from fleet.geometry import Pose, Region

SAME_M, SAME_RAD = 0.5, 0.25  # Poses this close are one place.
DECISIVE_REFLECTORS = 3  # A place with this many more reflectors in their spots rules another out.
SUPPORT_MARGIN = 2  # of reflectors over stray spots. Three spots of five fit somewhere by chance.
CHECK_SIGMAS = Sigmas(0.05, 0.01)
CHECK_LOOKUPS = 100_000_000  # Bounds the delay of a routine check to about a scan's period.
# By how much merit another place must beat the tracked one. A vehicle gets far away only by a jump; without
# one, a better fit elsewhere most likely means that things have been moved here.
JUMP_MARGIN, NEAR_MARGIN, FAR_MARGIN = 0.015, 0.08, 0.25
SMALL_ROOM_M = 3.0  # of median range
# In a small room, the merit that finds a vehicle, and that which moves one far from where it was.
CLEAR_MERIT, WARY_MERIT = 0.68, 0.88
TELLING_THROUGH = 0.15  # With this share of beams through walls, the tracked place is contradicted.
NEAR_M, NEAR_RAD = 2.0, 0.6  # Tracking can slip this far without a jump.


class Query(NamedTuple):
    """One scan with all that a search needs of it."""

    sweep: Sweep
    detections: Detections  # its reflector-like spots
    fit: Fit  # how its scanner's points lie on this map


class Found(NamedTuple):
    poses: list[Pose]  # Best first.
    sure: bool
    distinct: bool  # The list is whole, and each of its places is pinned in all directions.


def same_place(one: Pose, other: Pose) -> bool:
    return Region(one, SAME_M, SAME_RAD).holds(other)


class Places:
    def __init__(self, prepared: PreparedMap, reflectors: ReflectorTracker) -> None:
        self.prepared = prepared
        self._reflectors = reflectors

    def find(self, query: Query, region: Region | None) -> Found:
        constellations = self._reflectors.locate(query.detections, region)
        if not self.prepared.has_walls:
            return Found(constellations, len(constellations) == 1, distinct=True)
        located = search(self.prepared.search, query.sweep.points, near=region, fit=query.fit)
        poses = [each.pose for each in located.candidates]
        if (
            len(constellations) == 1
            and weigh(self._match(query, constellations[0])) is not Verdict.CONTRADICTS
        ):
            poses = [constellations[0], *(each for each in poses if not same_place(each, constellations[0]))]
            if len(self.outvoted(query, poses)) == len(poses) - 1 and 0 not in self.outvoted(query, poses):
                return Found(poses[:1], sure=True, distinct=True)
        out = self.outvoted(query, poses)
        distinct = located.complete and all(each.pinned == 3 for each in located.candidates)
        poses = [each for number, each in enumerate(poses) if number not in out]
        return Found(poses, len(poses) == 1 and (located.sure or (distinct and bool(out))), distinct)

    def convinces(self, query: Query, pose: Pose, small_room_merit: float) -> bool:
        """Whether one view is proof enough. A small room half fits many others, also in other buildings."""
        support = self._reflectors.support(query.detections, pose)
        if not self.prepared.has_walls:
            strays = len(query.detections) - support
            return support >= strays + SUPPORT_MARGIN
        if support >= DECISIVE_REFLECTORS:
            return True
        found = self._match(query, pose)
        small = np.median(query.sweep.points[:, RANGE]) < SMALL_ROOM_M
        return merit(found) - 2 * found.seen_through >= (small_room_merit if small else SURE_MERIT)

    def refutes(self, query: Query, pose: Pose) -> bool:
        return weigh(self._match(query, pose)) is Verdict.CONTRADICTS

    def outvoted(self, query: Query, poses: list[Pose]) -> list[int]:
        """The numbers of the poses that the reflectors rule out."""
        if len(query.detections) < DECISIVE_REFLECTORS:
            return []
        support = [self._reflectors.support(query.detections, each) for each in poses]
        return [number for number, each in enumerate(support) if each <= max(support) - DECISIVE_REFLECTORS]

    def better(self, query: Query, tracked: Pose, *, scene_jumped: bool, far: bool) -> list[Match]:
        """The places that fit the scan so much better that they put the tracked one in doubt, best first."""
        found = self._match(query, tracked)
        own, index = merit(found), self.prepared.search
        sigmas = query.sweep.sigmas
        near = Region(tracked, NEAR_M + 3 * sigmas.position_m, NEAR_RAD + 3 * sigmas.yaw_rad)
        checks = (
            [(None, JUMP_MARGIN)] if scene_jumped else [(near, NEAR_MARGIN), (None, FAR_MARGIN)][: 1 + far]
        )
        for region, margin in checks:
            if own + margin >= 1.0:
                continue
            lookups = CHECK_LOOKUPS * (10 if scene_jumped else 1)
            others = search(
                index, query.sweep.points, near=region, fit=query.fit, max_lookups=lookups
            ).candidates
            better = others and merit(others[0]) > own + margin and not same_place(others[0].pose, tracked)
            # Off the map, any room fits better. That counts if it fits well, or this one is contradicted.
            telling = better and (
                found.seen_through > TELLING_THROUGH or self.convinces(query, others[0].pose, WARY_MERIT)
            )
            if telling and self.outvoted(query, [tracked, others[0].pose]) != [1]:
                return [each for each in others if merit(each) > own + margin]
        return []

    def _match(self, query: Query, pose: Pose) -> Match:
        return match(self.prepared.field, query.sweep.points, pose, CHECK_SIGMAS, query.fit)
