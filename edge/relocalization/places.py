"""A request to look for places that fit a scan, by walls and reflectors together, and its result.

`answer` reads nothing but its request, which is never changed. So it can run on another thread, and gives the
same result whenever it runs.
"""

import math
from typing import NamedTuple

from edge.estimate import DECISIVE_NATS, Likelihood
from edge.maps.prepared import PreparedMap
from edge.matching.likelihood import likelihood
from edge.matching.matcher import ROUGH, Fit, match
from edge.reflectors import constellation
from edge.reflectors.scanner import Detections
from edge.relocalization.search import LOOKUPS_PER_S, MATCH_POINTS, places_nats, search, spread
from edge.scan.points import pieces
from fleet.arrays import Floats
from fleet.geometry import Pose, Region

# About what the search of constellations takes for each reflector of the survey, and at its limit of work.
_SECONDS_PER_REFLECTOR, _MOST_SECONDS = 3e-5, 1.0


class Query(NamedTuple):
    """One scan with all that it takes to judge a place by it."""

    prepared: PreparedMap
    points: Floats  # de-skewed
    detections: Detections  # its reflector-like spots
    fit: Fit  # how its scanner's points lie on this map


class Area(NamedTuple):
    """Where to search, None being the whole map, and the least likelihood that is of interest there."""

    region: Region | None
    least_nats: float = -math.inf


class Request(NamedTuple):
    time: float
    query: Query
    followed: tuple[Pose, ...]  # Known hypotheses, each to be matched and judged.
    areas: tuple[Area, ...]


class Place(NamedTuple):
    pose: Pose
    likelihood: Likelihood
    is_pinned: bool  # The scan fixes the pose in all directions. Else it stands for a row of places.


class Result(NamedTuple):
    followed: list[Place]  # One for each pose of the request.
    found: list[Place]
    complete: bool  # No other place in the areas fits about as well as the best.
    work_s: float  # About how long one core took. It is counted and not timed, so a replay repeats it.


def answer(request: Request) -> Result:
    query, found, complete, work_s = request.query, [], True, 0.0
    prepared, beams = query.prepared, pieces(query.points)
    for region, least_nats in request.areas:
        starred = [
            _judged(query, beams, each)
            for each in constellation.locate(prepared.reflectors, query.detections, region)
        ]
        found += [place for place, _ in starred]
        work_s += min(_SECONDS_PER_REFLECTOR * len(prepared.reflectors), _MOST_SECONDS)
        if prepared.has_walls:
            located = search(prepared.search, query.points, near=region, fit=query.fit, least_nats=least_nats)
            places = [_judged(query, beams, each.match.pose)[0] for each in located.candidates]
            found, work_s = found + places, work_s + located.lookups / LOOKUPS_PER_S
            # Reflectors that would do by themselves outweigh whatever the walls leave open.
            enough = places_nats(prepared.area_m2, region) + DECISIVE_NATS
            is_listed = located.complete and all(each.is_pinned for each in places)
            complete &= is_listed or any(nats > enough for _, nats in starred)
    return Result([_judged(query, beams, each)[0] for each in request.followed], found, complete, work_s)


def _judged(query: Query, beams: Floats, guess: Pose) -> tuple[Place, float]:
    """The place near a guess, and the reflectors' part of its likelihood."""
    prepared, pose, is_pinned = query.prepared, guess, False
    if prepared.has_walls:
        matched = match(prepared.field, spread(query.points, MATCH_POINTS), guess, ROUGH, query.fit)
        pose, is_pinned = matched.pose, matched.pinned == 3
    fitted = constellation.fitted(prepared.reflectors, query.detections, pose)
    if fitted.matches >= 2 and not is_pinned:
        pose, is_pinned = fitted.pose, True
    walls = likelihood(prepared.field, beams, pose) if prepared.has_walls else Likelihood()
    return Place(pose, walls.plus(fitted.likelihood), is_pinned), fitted.likelihood.total
