"""Finds where a solved drive overlaps a map, and bends the drive onto the map there.

Some key scans are searched for on the whole map. Each find is a hypothesis, which is followed along the
drive. A key scan that then matches the map is called a tie, and one whose beams pass through old walls a
clash.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edge.maps.search_index import SearchIndex
from edge.matching.matcher import PLAIN, Match, match
from edge.relocalization.search import search
from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import Pose, Region
from fleetloc.mapping.slam.edges import edge_information
from fleetloc.mapping.slam.graph import Graph

SEARCHES, MAX_LOOKUPS = 40, 300_000_000  # Each search takes a second or so at most.
# At least this many, and this share, of the key scans that a search found must support the same hypothesis.
MIN_VOTES, MIN_VOTE_SHARE = 3, 0.75
# The ties must span this distance, since scans from one spot are fooled by the same look-alike.
MIN_OVERLAP_M = 7.0
AGREE_M, AGREE_RAD = 0.3, 0.05
# A tie has at least the first share of its scan on the map, and at most the second through walls.
MIN_EXPLAINED, MAX_THROUGH = 0.5, 0.12
# Three ties in four must stay below this, since at the true place hardly any beam passes a wall.
USUAL_THROUGH = 0.02
CLASH_THROUGH = 0.25  # A key scan with this share of its beams through old walls is a clash.
MAX_CLASHES = 0.5  # This many clashes are allowed for each tie. Some are due where a wall has been opened.
# A drive that returns to the map is searched for within this share of the distance since its last tie and
# this angle, at every third key scan.
DRIFT_SHARE, DRIFT_RAD, SEARCH_EVERY = 0.02, 0.15, 3
START_M, START_RAD = 1.0, 0.3  # How well a start pose is known.
# Key scans this near each other are linked too, so that bending keeps the drive's own loops closed.
NEIGHBOURS, NEIGHBOUR_M = 8, 3.0
# This sets how stiff the solved drive is. The sigmas are in metres and radians.
STEP_INFORMATION = np.diag(np.array([0.01, 0.01, 0.005]) ** -2)
SLACK = 64.0  # See `Graph.optimize`. The ties at a drive's far end may start metres off.


class KeyScan(NamedTuple):
    """A key scan is one of the evenly spaced scans that stand for the drive."""

    pose: Pose  # in the drive's own frame
    points: Floats


class Hypothesis(NamedTuple):
    """A hypothesis gives the pose of every key scan on the map, supposing that one search was right."""

    poses: list[Pose]
    ties: dict[int, Match]
    clashes: int


def tie(index: SearchIndex, key_scans: Sequence[KeyScan], start: Pose | None) -> tuple[list[Pose], int]:
    """Returns the key scans' poses on the map, and how many of them overlap it."""
    found = _sure_places(index, key_scans, start)
    untried, credible = dict(found), list[tuple[set[int], Hypothesis]]()
    while untried:
        hypothesis = _follow(index, key_scans, *untried.popitem())
        votes = {number for number, pose in found.items() if _agree(pose, hypothesis.poses[number])}
        untried = {number: pose for number, pose in untried.items() if number not in votes}
        if _is_plausible(hypothesis, has_start=start is not None):
            credible.append((votes, hypothesis))
    if not credible:
        raise _unsure(
            "wherever it fits, it also sees through walls" if found else "no scan has a clear place"
        )
    best = max((each for _, each in credible), key=lambda each: len(each.ties) - each.clashes)
    agreeing = {number for votes, each in credible if _same_place(each, best) for number in votes}
    if len(agreeing) < MIN_VOTES:
        raise _unsure(f"fewer than {MIN_VOTES} scans agree")
    if len(agreeing) < MIN_VOTE_SHARE * len({number for votes, _ in credible for number in votes}):
        raise _unsure("it fits in several places")
    span_m = math.hypot(*np.ptp([best.poses[number][:2] for number in best.ties], axis=0))
    if start is None and span_m < MIN_OVERLAP_M:
        raise _unsure(f"it fits for only {span_m:.1f} m")
    return _bend(key_scans, best), len(best.ties)


def _unsure(why: str) -> InputError:
    return InputError(
        f"no sure overlap of the recording with the map: {why}; drive 10 m or more through a distinctive "
        "mapped part that has not changed, or give --start"
    )


def _same_place(one: Hypothesis, other: Hypothesis) -> bool:
    """Tells whether two hypotheses agree at most ties.

    They may differ for a stretch where the map is bent.
    """
    return 2 * sum(_agree(one.poses[number], other.poses[number]) for number in one.ties) > len(one.ties)


def _is_plausible(hypothesis: Hypothesis, *, has_start: bool) -> bool:
    """Tells whether few enough beams pass through old walls.

    A new hall often has the outline of a mapped one, and only what stands inside tells them apart.
    """
    through = [each.seen_through for each in hypothesis.ties.values()]
    if not through or hypothesis.clashes > MAX_CLASHES * len(through):
        return False
    return has_start or bool(np.quantile(through, 0.75) <= USUAL_THROUGH)


def _agree(one: Pose, other: Pose) -> bool:
    return one.distance(other) < AGREE_M and abs(one.between(other).yaw) < AGREE_RAD


def _sure_places(index: SearchIndex, key_scans: Sequence[KeyScan], start: Pose | None) -> dict[int, Pose]:
    """Searches for key scans from all over the drive, then for those next to a find, as the overlap may be
    short.
    """
    stride = math.ceil(len(key_scans) / SEARCHES)

    def places(numbers: set[int]) -> dict[int, Pose]:
        found = {}
        for number in sorted(numbers & set(range(len(key_scans)))):
            near, step = None, key_scans[0].pose.between(key_scans[number].pose)
            if start is not None:
                near = Region(start.compose(step), START_M + START_RAD * step.distance(Pose()), START_RAD)
            located = search(index, key_scans[number].points, near=near, max_lookups=MAX_LOOKUPS)
            if located.sure:
                found[number] = located.sure.pose
        return found

    tried = {*range(0, len(key_scans), stride), len(key_scans) - 1}
    found = places(tried)
    if len(found) < 2 * MIN_VOTES:
        found |= places({number + step for number in found for step in (-4, -2, 2, 4)} - tried)
    return found


def _follow(index: SearchIndex, key_scans: Sequence[KeyScan], first: int, place: Pose) -> Hypothesis:
    """Follows the drive from one placed key scan to both ends, matching wherever the map is in sight."""
    poses, ties, clashes = [place] * len(key_scans), {}, 0
    for numbers in (range(first, len(key_scans)), range(first - 1, -1, -1)):
        before, untied_m = first, 0.0
        for number in numbers:
            step, points = key_scans[before].pose.between(key_scans[number].pose), key_scans[number].points
            guess, untied_m = poses[before].compose(step), untied_m + step.distance(Pose())
            found, drift_m = match(index.field, points, guess), DRIFT_SHARE * untied_m
            fits = _fits(found) and _agree(found.pose, guess)
            if not fits and drift_m > AGREE_M and number % SEARCH_EVERY == 0:
                located = search(
                    index, points, near=Region(guess, drift_m, DRIFT_RAD), max_lookups=MAX_LOOKUPS
                )
                if located.sure:
                    found, fits = located.sure, _fits(located.sure)
            if fits:
                ties[number] = found
                untied_m = 0.0 if found.pinned == 3 else untied_m
            else:
                clashes += match(index.field, points, guess, None).seen_through > CLASH_THROUGH
            poses[number], before = found.pose if fits else guess, number
    return Hypothesis(poses, ties, clashes)


def _fits(found: Match) -> bool:
    return found.pinned >= 2 and found.explained > MIN_EXPLAINED and found.seen_through < MAX_THROUGH


def _bend(key_scans: Sequence[KeyScan], hypothesis: Hypothesis) -> list[Pose]:
    """Fits the drive to its ties, with a pose graph whose first, fixed node is the map."""
    graph, places = Graph(), np.array([each.pose[:2] for each in key_scans])
    graph.poses = [Pose(), *hypothesis.poses]
    near = KDTree(places).query(places, NEIGHBOURS, distance_upper_bound=NEIGHBOUR_M)[1]
    for number, key_scan in enumerate(key_scans):
        for other in {number + 1, *near[number][near[number] > number + NEIGHBOURS].tolist()}:
            if other < len(key_scans):
                graph.link(
                    number + 1,
                    other + 1,
                    key_scan.pose.between(key_scans[other].pose),
                    STEP_INFORMATION,
                    loop=False,
                )
    for number, found in hypothesis.ties.items():
        graph.link(0, number + 1, found.pose, edge_information(found, PLAIN, 0.0), loop=True)
    graph.optimize(slack=SLACK)
    return graph.poses[1:]
