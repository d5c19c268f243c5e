"""Detects loop closures, where the vehicle returns to a place, and adds them to the pose graph.

The drive is cut into stretches of SPAN keyframes. A new keyframe is matched against the submaps of old
stretches that may be in sight. Where little drift is possible, one match closes the loop. Elsewhere it takes
several searches that agree.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from edge.matching.matcher import Fit, Match, match
from edge.relocalization.search import search
from edge.scan.sweep import Sigmas
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleetloc.mapping.slam.drift import Drift, StretchGraph
from fleetloc.mapping.slam.edges import edge_information
from fleetloc.mapping.slam.graph import Graph
from fleetloc.mapping.slam.keyframe import Keyframe, Submap

SPAN = 15  # A stretch has this many keyframes. Its submap reaches half a stretch further to either side.
RECENT = 3  # This many of the newest stretches are skipped, since the front end has tied them already.
REACH_M = 6.0  # A submap further away than this shares too little of the view.
TRIED = 2  # Each keyframe is matched against this many nearby submaps.
MAX_STRETCHES = 60  # Only this many of the nearest stretches are considered.
# Every SEARCH_EVERY keyframes, SEARCHED stretches are searched. The stretches take turns.
SEARCH_EVERY, SEARCHED = 2, 5
CLOSE_M = 0.6  # A place that is known this well needs no search.
NUDGE_M = 0.15  # A match that lands this far outside what the drift allows has slid along a wall.
MAX_LOOKUPS = 60_000_000  # Bounds a search to a fraction of a second.
# A sound match has at least the first share of its scan on the submap, and at most the second through walls.
MIN_EXPLAINED, MAX_THROUGH = 0.4, 0.12
# Two searches agree within this distance and angle, if at most this many keyframes lie between them.
AGREE_M, AGREE_RAD, AGREE_WITHIN = 0.4, 0.05, 12
AGREEING = 4  # It takes this many agreeing scans to close a loop.
LIKELY_SHARE = 0.25  # The drift seldom takes more than this share of the radius that is searched.
# A larger correction needs scans from this far apart, since scans from one spot are fooled by the same
# look-alike.
MIN_SPREAD_M = 4.0
CLOSE = Sigmas(0.12, 0.025)
SLACK_PER_M, SLACK_PER_RAD = 100.0, 400.0  # These convert a closure's error to its own sigmas, roughly.


class Closure(NamedTuple):
    """A closure says that one keyframe's scan was found on the submap around another keyframe, the anchor."""

    anchor: int
    scan: int
    step: Pose  # from the anchor to the scan
    information: Floats

    @property
    def later(self) -> int:
        return max(self.anchor, self.scan)


def is_sound(found: Match) -> bool:
    """Tells whether a match is good enough to be an edge of the graph."""
    return found.pinned >= 2 and found.explained > MIN_EXPLAINED and found.seen_through < MAX_THROUGH


def members(stretch: int, count: int) -> slice:
    """Returns the keyframes that make up a stretch's submap."""
    return slice(max(stretch * SPAN - SPAN // 2, 0), min((stretch + 1) * SPAN + SPAN // 2, count))


class LoopCloser:
    """The loop closer adds each keyframe to the graph, and links it to the earlier passes that it meets."""

    def __init__(self, keyframes: list[Keyframe], graph: Graph) -> None:
        self.loops = 0  # This counts the loops that took a search.
        self._keyframes, self._graph = keyframes, graph
        self._places = np.zeros((1024, 2))  # These are the positions of the graph's poses.
        self._stretches = StretchGraph()
        self._waiting: list[Closure] = []
        self._submap = lru_cache(maxsize=24)(self._draw)

    def add(self, information: Floats, fit: Fit) -> None:
        """Take in the newest keyframe. `information` is that of the step to it."""
        graph, new = self._graph, len(self._graph.poses)
        if new == 0:
            graph.poses.append(self._keyframes[0].tracked)
            self._note_place(0, Drift())
            return
        step = self._keyframes[new - 1].tracked.between(self._keyframes[new].tracked)
        graph.poses.append(graph.poses[-1].compose(step))
        graph.link(new - 1, new, step, information, loop=False)
        xx, yy, yaw_variance = np.linalg.inv(information).diagonal()
        self._note_place(new, Drift(yaw_variance, xx + yy, step.distance(Pose())))
        for old, drift in self._candidates(new):
            self._try(old, new, drift, fit)

    def finish(self, fit: Fit) -> None:
        """Tries once more to close a loop at the very end of the drive.

        A drive that ends just as it meets its earlier path has too few scans past the meeting. So the scans
        of the earlier pass are also searched for, on the submap of the drive's end.
        """
        last, loops = len(self._graph.poses) - 1, self.loops
        far = [each for each in self._near(last) if each[1].radius_m > CLOSE_M]
        if not far:
            return
        nearest, drift = far[0]
        pairs = [(nearest, new) for new in range(last, last - AGREEING, -1)]
        pairs += [(last, old) for old in range(max(nearest - AGREEING, 0), nearest + AGREEING)]
        for share in (LIKELY_SHARE, 1.0):  # The smaller search holds fewer look-alikes.
            self._waiting = []
            for anchor, scan in pairs:
                if self.loops == loops:
                    self._try(anchor, scan, drift, fit, share)

    def _note_place(self, new: int, drift: Drift) -> None:
        self._stretches.grow(new // SPAN, drift)
        if new == len(self._places):
            self._places = np.vstack([self._places, self._places])
        self._places[new] = self._graph.poses[new][:2]

    def _draw(self, stretch: int) -> Submap:
        keyframes = self._keyframes[members(stretch, len(self._keyframes))]
        return Submap(keyframes, [each.tracked for each in keyframes])

    def _ranges_m(self, new: int, pose: Pose) -> Floats:
        """Returns the distances from a pose to the keyframes that are old for `new`, with a row for each
        stretch.
        """
        places = self._places[: max(new // SPAN - RECENT + 1, 0) * SPAN]
        return np.asarray(np.hypot(*(places - pose[:2]).T).reshape(-1, SPAN))

    def _near(self, new: int) -> list[tuple[int, Drift]]:
        """Returns the nearest keyframe of each old stretch that may be in sight, nearest first."""
        ranges_m = self._ranges_m(new, self._graph.poses[new])
        nearest_m = ranges_m.min(axis=1)
        near = np.argsort(nearest_m)[:MAX_STRETCHES].tolist()
        drifts = self._stretches.drifts_from(new // SPAN, set(near))
        return [
            (each * SPAN + int(ranges_m[each].argmin()), drifts[each])
            for each in near
            if nearest_m[each] < REACH_M + drifts[each].radius_m
        ]

    def _candidates(self, new: int) -> list[tuple[int, Drift]]:
        """Chooses the old keyframes to try: the nearest with little drift, and some that need a search."""
        near = self._near(new)
        far = [each for each in near if each[1].radius_m > CLOSE_M]
        chosen = [each for each in near if each[1].radius_m <= CLOSE_M][:TRIED]
        if far and self._waiting and new - self._waiting[-1].later <= AGREE_WITHIN:
            leads_m = self._ranges_m(new, self._implied(self._waiting[-1], new)).min(axis=1)
            chosen.append(min(far, key=lambda each: leads_m[each[0] // SPAN]))
        if far and new % SEARCH_EVERY == 0:  # After a long drift the right one need not be the nearest.
            turns = math.ceil(len(far) / SEARCHED)
            chosen += [far[0], *far[new // SEARCH_EVERY % turns :: turns]]
        return list(dict.fromkeys(chosen))

    def _implied(self, closure: Closure, new: int) -> Pose:
        """Returns where a keyframe of the later pass lies if this closure is true."""
        poses, earlier = self._graph.poses, min(closure.anchor, closure.scan)
        step = closure.step if earlier == closure.anchor else closure.step.inverse()
        return poses[earlier].compose(step).compose(poses[closure.later].between(poses[new]))

    def _try(self, anchor: int, scan: int, drift: Drift, fit: Fit, share: float = 1.0) -> None:
        """Looks for `scan` on the submap of `anchor`.

        A search covers `share` of the radius that the drift allows.
        """
        poses, points = self._graph.poses, self._keyframes[scan].beams
        on_submap, submap = self._keyframes[anchor].tracked, self._submap(anchor // SPAN)
        region = drift.region(on_submap.compose(poses[anchor].between(poses[scan])))

        def closure(found: Match) -> Closure:
            information = edge_information(found, fit, on_submap.yaw)
            return Closure(anchor, scan, on_submap.between(found.pose), information)

        if region.radius_m <= CLOSE_M:
            found = match(submap.field, points, region.centre, CLOSE, fit)
            if is_sound(found) and found.pose.distance(region.centre) < region.radius_m + NUDGE_M:
                self._tie(closure(found), pinned=found.pinned == 3)
                if found.pinned == 3:  # Good enough to go on from until the next optimization.
                    poses[scan] = poses[anchor].compose(on_submap.between(found.pose))
            return
        near = region._replace(radius_m=max(share * region.radius_m, CLOSE_M))
        located = search(submap.search, points, near=near, max_lookups=MAX_LOOKUPS)
        if located.complete and len(located.candidates) == 1:
            found = match(submap.field, points, located.candidates[0].match.pose, CLOSE, fit)
            if is_sound(found) and found.pinned == 3:
                self._propose(closure(found), region.radius_m)

    def _propose(self, closure: Closure, radius_m: float) -> None:
        """Closes the loop once enough searches agree with this one.

        A look-alike can fool one search. It seldom fools several from different places in the same way.
        """
        new, poses = closure.later, self._graph.poses
        self._waiting = [each for each in self._waiting if new - each.later <= AGREE_WITHIN] + [closure]
        implied = self._implied(closure, new)
        off, agreeing, nearer = poses[new].between(implied), [], 0
        for each in self._waiting:
            place = self._implied(each, new)
            if place.distance(implied) < AGREE_M and abs(place.between(implied).yaw) < AGREE_RAD:
                agreeing.append(each)
            else:
                nearer += place.distance(poses[new]) < off.distance(Pose())
        origins = np.array([poses[scan][:2] for scan in {each.scan for each in agreeing}])
        if len(origins) < AGREEING + nearer:
            return
        unlikely = off.distance(Pose()) > max(LIKELY_SHARE * radius_m, CLOSE_M)
        if unlikely and np.hypot(*np.ptp(origins, axis=0)) < MIN_SPREAD_M:
            return
        for each in agreeing:
            self._tie(each, pinned=True)
        self._waiting, self.loops = [], self.loops + 1
        if off.distance(Pose()) > CLOSE_M / 4 or abs(off.yaw) > CLOSE.yaw_rad:
            slack = max(SLACK_PER_M * off.distance(Pose()), SLACK_PER_RAD * abs(off.yaw), 1.0)
            self._graph.optimize(steps=7, slack=slack)
            self._places[: len(poses)] = np.array(self._graph.poses)[:, :2]

    def _tie(self, closure: Closure, *, pinned: bool) -> None:
        """Adds a closure to the graph.

        It bounds the drift only if it is `pinned`, that is, fixed in all directions.
        """
        self._graph.link(*closure, loop=True)
        if pinned:
            self._stretches.tie(closure.anchor // SPAN, closure.scan // SPAN)
