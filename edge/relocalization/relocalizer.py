"""Finds a vehicle whose pose is unknown or contradicted, and carries the hypotheses until one is left."""

import math
from typing import NamedTuple

import numpy as np

from edge.maps.dynamic_map import DynamicMap
from edge.relocalization.particles.cloud import Cloud, Mode
from edge.relocalization.places import CLEAR_MERIT, NEAR_M, WARY_MERIT, Found, Places, Query, same_place
from fleet.geometry import Pose, Region
from fleet.vehicle import VehicleSettings

FOUND_COVARIANCE = np.diag([0.08, 0.08, 0.025]) ** 2
RETRY_S, MAX_RETRY_S = 0.5, 3.0  # A fruitless search of the walls is repeated after a pause that doubles.
OTHER_VIEW_M, OTHER_VIEW_RAD = 1.5, 1.0  # After this much motion, a scan is a second, independent look.
LEADER_ODDS = 4.0  # Among equals the tracked place leads, so the reported pose does not wander between them.


class Finding(NamedTuple):
    modes: list[Mode]  # Likeliest first; empty if nothing fits.
    sure: bool

    @property
    def spread(self) -> float:
        """The mean squared distance of the places from the first, m2."""
        return sum(each.weight * each.pose.distance(self.modes[0].pose) ** 2 for each in self.modes)


class Relocalizer:
    """A search that goes on over several scans. There is a new one each time that the pose is lost."""

    def __init__(
        self, settings: VehicleSettings, rng: np.random.Generator, last_known: Pose | None, *, reckoned: bool
    ) -> None:
        """`reckoned` says that the filter's pose has only grown unsure, and nothing has contradicted it."""
        radius_m = settings.search_radius_m
        self._region = Region(last_known, radius_m) if last_known and radius_m else None
        self._reckoned, self._had_pose = reckoned, last_known is not None
        self._cloud = Cloud(settings.particles, rng)
        self._search_at, self._pause_s = -math.inf, RETRY_S
        self._has_every_place = False
        self._from_sight: Pose | None = None  # The motion since a search was sure of an unconvincing place.

    def advance(
        self, query: Query, places: Places, maps: DynamicMap, agreeing: Pose | None
    ) -> Finding | None:
        """What is known after one more scan, or None if that is nothing new.

        `agreeing` is the tracked pose, if the scan agrees with it.
        """
        if self._from_sight:
            self._from_sight = self._from_sight.compose(query.sweep.step)
        modes = self._follow(query, places, maps) if self._cloud.count else []
        due = query.sweep.time >= self._search_at
        if due and self._has_every_place and places.refutes(query, modes[0].pose):
            self._has_every_place = False
        if not due or (len(modes) > 1 and self._has_every_place):
            return Finding(modes, sure=False) if modes else None
        found = places.find(query, self._region)
        pose = self._decide(query, found, modes, agreeing)
        far = pose and self._had_pose and pose.distance(query.sweep.predicted) > NEAR_M
        enough = WARY_MERIT if far or not found.sure else CLEAR_MERIT
        if pose and (
            pose is agreeing or places.convinces(query, pose, enough) or self._seen_twice(found, modes)
        ):
            return Finding([Mode(pose, FOUND_COVARIANCE, 1.0)], sure=True)
        modes = _weighted(found, agreeing)
        if places.prepared.has_walls:  # Constellations alone are quick to compare afresh with every scan.
            self._search_at, self._pause_s = (
                query.sweep.time + self._pause_s,
                min(2 * self._pause_s, MAX_RETRY_S),
            )
            self._has_every_place = found.distinct and len(modes) > 1
            self._cloud.seed(modes)
        self._reckoned &= not modes  # The filter is about to follow one of these.
        return Finding(modes, sure=False)

    def _follow(self, query: Query, places: Places, maps: DynamicMap) -> list[Mode]:
        self._cloud.move(query.sweep.step, *query.sweep.step_sigmas)
        self._cloud.weigh(maps, query.sweep.points, query.fit, use_dynamic=False)
        for number in reversed(places.outvoted(query, [each.pose for each in self._cloud.modes()])):
            self._cloud.drop(number)
        return self._cloud.modes()

    def _seen_twice(self, found: Found, survivors: list[Mode]) -> bool:
        """Whether searches from two different views have been sure of one track."""
        moved = self._from_sight
        if not (found.sure and moved and survivors and same_place(survivors[0].pose, found.poses[0])):
            self._from_sight = Pose() if found.sure else None
            return False
        return moved.distance(Pose()) > OTHER_VIEW_M or abs(moved.yaw) > OTHER_VIEW_RAD

    def _decide(
        self, query: Query, found: Found, survivors: list[Mode], agreeing: Pose | None
    ) -> Pose | None:
        if found.sure:
            return found.poses[0]
        if not found.poses:  # A map can be too stale to search, and still good enough to track on.
            return agreeing if self._reckoned else None
        if self._has_every_place and len(survivors) == 1:
            # It has outlasted the others on other views. That they fit this one does not revive them.
            left = [each for each in found.poses if same_place(each, survivors[0].pose)]
        elif self._reckoned and found.distinct:
            left = [
                each
                for each in found.poses
                if each.distance(query.sweep.predicted) < 3 * query.sweep.sigmas.position_m
            ]
        else:
            return None
        return left[0] if len(left) == 1 else None


def _weighted(found: Found, agreeing: Pose | None) -> list[Mode]:
    poses, odds = found.poses, [1.0] * len(found.poses)
    if agreeing and poses and (not found.distinct or any(same_place(each, agreeing) for each in poses)):
        poses = [agreeing, *(each for each in poses if not same_place(each, agreeing))]
        odds = [LEADER_ODDS] + [1.0] * (len(poses) - 1)
    return [Mode(pose, FOUND_COVARIANCE, each / sum(odds)) for pose, each in zip(poses, odds, strict=True)]
