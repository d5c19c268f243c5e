"""Finds the places that the vehicle comes back to, and ties the graph together there."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge.evidence import Region
from edge.laser.matcher import Doubt, Fit, Match, match
from edge.search.search import search
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleetloc.mapping.slam.edges import edge_information
from fleetloc.mapping.slam.graph import Graph
from fleetloc.mapping.slam.keyframe import Keyframe, Submap

SPAN = 15  # Keyframes in a stretch. A stretch's submap reaches half a stretch further to either side.
RECENT = 3  # stretches, which the front end has tied already
REACH_M = 6.0  # A submap further away than this shares too little of the view.
TRIED = 2  # submaps for each keyframe
MAX_STRETCHES = 40
SEARCH_EVERY = 2  # keyframes
CLOSE_M = 0.6  # A place that is known this well needs no search.
DRIFT_SIGMAS, DRIFT_SHARE = 5.0, 0.004  # Errors of successive steps lean the same way.
MAX_RADIUS_M = 60.0
MAX_LOOKUPS = 60_000_000
MIN_EXPLAINED, MAX_THROUGH = 0.4, 0.12
AGREE_M, AGREE_RAD, AGREE_WITHIN = 0.4, 0.05, 12  # Two searches this many keyframes apart must agree so well.
AGREEING = 4
CLOSE = Doubt(0.12, 0.025)


class Drift(NamedTuple):
    """What adds up along a way through the graph."""

    yaw_variance: float = 0.0
    variance: float = 0.0
    length_m: float = 0.0

    def plus(self, other: "Drift") -> "Drift":
        return Drift(*(a + b for a, b in zip(self, other, strict=True)))

    def region(self, centre: Pose) -> Region:
        yaw = DRIFT_SIGMAS * math.sqrt(self.yaw_variance)
        radius = DRIFT_SIGMAS * math.sqrt(self.variance) + (yaw / 2 + DRIFT_SHARE) * self.length_m
        return Region(centre, min(radius, MAX_RADIUS_M), min(yaw + 0.05, math.pi))


class Closure(NamedTuple):
    old: int
    new: int
    step: Pose
    information: Floats


def is_sound(found: Match) -> bool:
    return found.pinned >= 2 and found.explained > MIN_EXPLAINED and found.seen_through < MAX_THROUGH


def members(stretch: int, count: int) -> slice:
    return slice(max(stretch * SPAN - SPAN // 2, 0), min((stretch + 1) * SPAN + SPAN // 2, count))


class Closing:
    def __init__(self, keyframes: list[Keyframe], graph: Graph) -> None:
        self.loops = 0  # that took a search
        self._keyframes, self._graph = keyframes, graph
        self._places = np.zeros((1024, 2))  # of the graph's poses
        self._drifts: list[Drift] = []  # through each stretch
        self._ties: defaultdict[int, set[int]] = defaultdict(set)
        self._waiting: list[Closure] = []
        self._submap = lru_cache(maxsize=24)(self._draw)

    def add(self, information: Floats, fit: Fit) -> None:
        """Take in the newest keyframe. `information` is that of the step to it."""
        graph, new = self._graph, len(self._graph.poses)
        if new % SPAN == 0:
            self._drifts.append(Drift())
        if new == 0:
            graph.poses.append(self._keyframes[0].tracked)
        else:
            step, covariance = (
                self._keyframes[new - 1].tracked.between(self._keyframes[new].tracked),
                np.linalg.inv(information),
            )
            graph.poses.append(graph.poses[-1].compose(step))
            graph.link(new - 1, new, step, information, loop=False)
            grown = Drift(covariance[2, 2], covariance[0, 0] + covariance[1, 1], step.distance(Pose()))
            self._drifts[-1] = self._drifts[-1].plus(grown)
        if new == len(self._places):
            self._places = np.vstack([self._places, self._places])
        self._places[new] = graph.poses[new][:2]
        for old, drift in self._candidates(new):
            self._try(old, new, drift, fit)

    def _draw(self, stretch: int) -> Submap:
        keyframes = self._keyframes[members(stretch, len(self._keyframes))]
        return Submap(keyframes, [each.tracked for each in keyframes])

    def _candidates(self, new: int) -> Iterator[tuple[int, Drift]]:
        """A keyframe each of the nearest well-tied stretches, and of some that only a search can tie."""
        stretches = new // SPAN - RECENT + 1
        if stretches <= 0:
            return
        places = self._places[: stretches * SPAN]
        ranges_m = np.hypot(*(places - self._places[new]).T).reshape(-1, SPAN)
        nearest_m = ranges_m.min(axis=1)
        near = [
            each
            for each in np.argsort(nearest_m)[:MAX_STRETCHES].tolist()
            if nearest_m[each] < REACH_M + MAX_RADIUS_M
        ]
        drifts = self._drifts_to(new // SPAN, set(near))
        radii_m = {each: drifts[each].region(Pose()).radius_m for each in near}
        near = [each for each in near if nearest_m[each] < REACH_M + radii_m[each]]
        chosen = [each for each in near if radii_m[each] <= CLOSE_M][:TRIED]
        far = [each for each in near if radii_m[each] > CLOSE_M]
        if far and self._waiting and new - self._waiting[-1].new <= AGREE_WITHIN:
            lead = self._implied(self._waiting[-1], new)
            leads_m = np.hypot(*(places - lead[:2]).T).reshape(-1, SPAN).min(axis=1)
            chosen.append(min(far, key=lambda each: leads_m[each]))
        if far and new % SEARCH_EVERY == 0:  # After a long drift the right one need not be the nearest.
            chosen += [far[0], far[new // SEARCH_EVERY % len(far)]]
        for stretch in dict.fromkeys(chosen):
            yield stretch * SPAN + int(ranges_m[stretch].argmin()), drifts[stretch]

    def _implied(self, closure: Closure, new: int) -> Pose:
        """Where a keyframe is if this closure is true."""
        poses = self._graph.poses
        return poses[closure.old].compose(closure.step).compose(poses[closure.new].between(poses[new]))

    def _drifts_to(self, start: int, wanted: set[int]) -> dict[int, Drift]:
        """By Dijkstra's search over the stretches. A tie adds nothing."""
        found: dict[int, Drift] = {}
        queue = [(self._drifts[start], start)]
        while wanted:
            drift, stretch = heapq.heappop(queue)
            if stretch in found:
                continue
            found[stretch] = drift
            wanted.discard(stretch)
            for other in {stretch - 1, stretch + 1, *self._ties[stretch]}:
                if 0 <= other < len(self._drifts) and other not in found:
                    heapq.heappush(
                        queue,
                        (drift if other in self._ties[stretch] else drift.plus(self._drifts[other]), other),
                    )
        return found

    def _try(self, old: int, new: int, drift: Drift, fit: Fit) -> None:
        poses, anchor, points = self._graph.poses, self._keyframes[old].tracked, self._keyframes[new].beams
        region, submap = (
            drift.region(anchor.compose(poses[old].between(poses[new]))),
            self._submap(old // SPAN),
        )
        if region.radius_m <= CLOSE_M:
            found = match(submap.field, points, region.centre, CLOSE, fit)
            if is_sound(found) and found.pose.distance(region.centre) < CLOSE_M:
                self._tie(
                    Closure(old, new, anchor.between(found.pose), edge_information(found, fit, anchor.yaw)),
                    found.pinned,
                )
                if found.pinned == 3:  # Good enough to go on from until the next optimization.
                    poses[new] = poses[old].compose(anchor.between(found.pose))
            return
        located = search(submap.search, points, near=region, max_lookups=MAX_LOOKUPS)
        if located.complete and len(located.candidates) == 1:
            found = match(submap.field, points, located.candidates[0].pose, CLOSE, fit)
            if is_sound(found) and found.pinned == 3:
                self._propose(
                    Closure(old, new, anchor.between(found.pose), edge_information(found, fit, anchor.yaw))
                )

    def _propose(self, closure: Closure) -> None:
        """A look-alike can fool one search. It seldom fools several from different places in the same way."""
        poses = self._graph.poses
        self._waiting = [each for each in self._waiting if closure.new - each.new <= AGREE_WITHIN] + [closure]
        implied = poses[closure.old].compose(closure.step)

        def agrees(other: Closure) -> bool:
            step = implied.between(self._implied(other, closure.new))
            return step.distance(Pose()) < AGREE_M and abs(step.yaw) < AGREE_RAD

        agreeing = [each for each in self._waiting if agrees(each)]
        if len({each.new for each in agreeing}) < AGREEING:
            return
        for each in agreeing:
            self._tie(each, 3)
        self._waiting, self.loops = [], self.loops + 1
        off = poses[closure.new].between(implied)
        if off.distance(Pose()) > CLOSE_M / 4 or abs(off.yaw) > CLOSE.yaw_rad:
            self._graph.optimize(steps=7, slack=max(100 * off.distance(Pose()), 400 * abs(off.yaw), 1.0))
            self._places[: len(poses)] = np.array(self._graph.poses)[:, :2]

    def _tie(self, closure: Closure, pinned: int) -> None:
        self._graph.link(*closure, loop=True)
        if pinned == 3:
            self._ties[closure.old // SPAN].add(closure.new // SPAN)
            self._ties[closure.new // SPAN].add(closure.old // SPAN)
