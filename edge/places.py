"""Where one scan may have been taken, by the walls and the reflectors together."""

from typing import NamedTuple

import numpy as np

from edge.evidence import Evidence, Region
from edge.integrity import weigh
from edge.laser.matcher import Doubt, Match, match
from edge.laser.points import RANGE
from edge.prepared_map import PreparedMap
from edge.reflectors.tracker import ReflectorTracker
from edge.search.search import SURE_MERIT, merit, search
from edge.view import View
from fleet.geometry import Pose

SAME_M, SAME_RAD = 0.5, 0.25  # Poses this close are one place.
DECISIVE_REFLECTORS = 3  # A place with this many more reflectors in their spots rules another out.
SUPPORT_MARGIN = 2  # of reflectors over stray spots. Three spots of five fit somewhere by chance.
CHECK_DOUBT = Doubt(0.05, 0.01)
CHECK_LOOKUPS = 100_000_000  # Bounds the delay of a routine check to about a scan's period.
# By how much merit another place must beat the tracked one. A vehicle gets far away only by a jump; without
# one, a better fit elsewhere most likely means that things have been moved here.
JOLT_MARGIN, NEAR_MARGIN, FAR_MARGIN = 0.015, 0.08, 0.25
SMALL_ROOM_M = 3.0  # of median range
# In a small room, the merit that finds a vehicle, and that which moves one far from where it was.
CLEAR_MERIT, WARY_MERIT = 0.68, 0.88
TELLING_THROUGH = 0.15  # With this share of beams through walls, the tracked place is contradicted.
NEAR_M, NEAR_RAD = 2.0, 0.6  # Tracking can slip this far without a jump.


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

    def find(self, view: View, region: Region | None) -> Found:
        constellations = self._reflectors.locate(view.detections, region)
        if not self.prepared.has_walls:
            return Found(constellations, len(constellations) == 1, distinct=True)
        located = search(self.prepared.search, view.points, near=region, fit=view.fit)
        poses = [each.pose for each in located.candidates]
        if (
            len(constellations) == 1
            and weigh(self._match(view, constellations[0])) is not Evidence.CONTRADICTS
        ):
            poses = [constellations[0], *(each for each in poses if not same_place(each, constellations[0]))]
            if len(self.outvoted(view, poses)) == len(poses) - 1 and 0 not in self.outvoted(view, poses):
                return Found(poses[:1], sure=True, distinct=True)
        out = self.outvoted(view, poses)
        distinct = located.complete and all(each.pinned == 3 for each in located.candidates)
        poses = [each for number, each in enumerate(poses) if number not in out]
        return Found(poses, len(poses) == 1 and (located.sure or (distinct and bool(out))), distinct)

    def convinces(self, view: View, pose: Pose, small_room_merit: float) -> bool:
        """Whether one view is proof enough. A small room half fits many others, also in other buildings."""
        support = self._reflectors.support(view.detections, pose)
        if not self.prepared.has_walls:
            strays = len(view.detections) - support
            return support >= strays + SUPPORT_MARGIN
        if support >= DECISIVE_REFLECTORS:
            return True
        found = self._match(view, pose)
        small = np.median(view.points[:, RANGE]) < SMALL_ROOM_M
        return merit(found) - 2 * found.seen_through >= (small_room_merit if small else SURE_MERIT)

    def refutes(self, view: View, pose: Pose) -> bool:
        return weigh(self._match(view, pose)) is Evidence.CONTRADICTS

    def outvoted(self, view: View, poses: list[Pose]) -> list[int]:
        """The numbers of the poses that the reflectors rule out."""
        if len(view.detections) < DECISIVE_REFLECTORS:
            return []
        support = [self._reflectors.support(view.detections, each) for each in poses]
        return [number for number, each in enumerate(support) if each <= max(support) - DECISIVE_REFLECTORS]

    def better(self, view: View, tracked: Pose, *, jolted: bool, far: bool) -> list[Match]:
        """The places that fit the scan so much better that they put the tracked one in doubt, best first."""
        found = self._match(view, tracked)
        own, index = merit(found), self.prepared.search
        near = Region(tracked, NEAR_M + 3 * view.doubt.position_m, NEAR_RAD + 3 * view.doubt.yaw_rad)
        checks = [(None, JOLT_MARGIN)] if jolted else [(near, NEAR_MARGIN), (None, FAR_MARGIN)][: 1 + far]
        for region, margin in checks:
            if own + margin >= 1.0:
                continue
            lookups = CHECK_LOOKUPS * (10 if jolted else 1)
            rivals = search(index, view.points, near=region, fit=view.fit, max_lookups=lookups).candidates
            better = rivals and merit(rivals[0]) > own + margin and not same_place(rivals[0].pose, tracked)
            # Off the map, any room fits better. That counts if it fits well, or this one is contradicted.
            telling = better and (
                found.seen_through > TELLING_THROUGH or self.convinces(view, rivals[0].pose, WARY_MERIT)
            )
            if telling and self.outvoted(view, [tracked, rivals[0].pose]) != [1]:
                return [each for each in rivals if merit(each) > own + margin]
        return []

    def _match(self, view: View, pose: Pose) -> Match:
        return match(self.prepared.field, view.points, pose, CHECK_DOUBT, view.fit)
