"""Finds single scans of a recording on a map, each from nothing."""

from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from edge.inputs.recording import Recording, started
from edge.localizer import Localizer
from edge.maps.field import build_field
from edge.maps.reflector_index import ReflectorIndex
from edge.maps.search_index import SearchIndex
from edge.matching.matcher import match
from edge.measurements import Scan
from edge.reflectors.tracker import ReflectorTracker
from edge.relocalization.search import PEAK_SIGMAS, SAME_M, least_plausible_merit, merit, search
from edge.scan.points import PATH_KNOTS, deskew, sweep_s
from fleet.arrays import Floats
from fleet.geometry import Pose, Region
from fleet.maps.site_map import SiteMap


class Outcome(StrEnum):
    FOUND = "found"
    AMBIGUOUS = "ambiguous"
    NOT_FOUND = "not found"


class Answer(NamedTuple):
    stamp: float
    outcome: Outcome
    pose: Pose | None  # Only if found.


def locate_scans(
    recording: Recording, site_map: SiteMap, *, every: int = 1, near: Region | None = None
) -> Iterator[Answer]:
    """An answer for the first scan and for every `every`th after it."""
    scans = started(deskewed_scans(recording))
    index = SearchIndex(site_map.cells(), build_field(site_map)) if len(site_map.cells()) else None
    reflectors = ReflectorTracker(recording.settings, Counter())
    reflectors.set_map(ReflectorIndex(site_map.reflectors))
    for number, (scan, points) in enumerate(scans):
        detections = reflectors.detect(scan, points)  # The intensity threshold is learned from all scans.
        if number % every == 0:
            yield Answer(scan.stamp, *_decide(index, points, reflectors.locate(detections, near), near))


def deskewed_scans(recording: Recording) -> Iterator[tuple[Scan, Floats]]:
    """Wheels and gyro serve only to undo the motion during each sweep."""
    reckoning = Localizer(None, recording.settings, start=Pose(), rng=np.random.default_rng(0))
    for measurement in recording:
        estimate = reckoning.process(measurement)
        if isinstance(measurement, Scan) and estimate is not None:
            path = np.outer(np.linspace(0.0, sweep_s(measurement), PATH_KNOTS), estimate.twist)
            yield measurement, deskew(measurement, path)


def _decide(
    index: SearchIndex | None, points: Floats, by_reflectors: list[Pose], near: Region | None
) -> tuple[Outcome, Pose | None]:
    """Walls and reflectors each settle what the other leaves open. Where they disagree, nothing is sure."""
    poses = by_reflectors
    if index is not None:
        located = search(index, points, near=near)
        if located.candidates:
            best = located.candidates[0]
            if located.sure and (not poses or min(map(best.pose.distance, poses)) < SAME_M):
                return Outcome.FOUND, best.pose
            least = least_plausible_merit(merit(best))
            poses = [each for each in poses if _merit_at(index, points, each) >= least]
            if located.sure or not poses:
                return Outcome.AMBIGUOUS, None
    if len(poses) == 1:
        return Outcome.FOUND, poses[0]
    return Outcome.AMBIGUOUS if poses else Outcome.NOT_FOUND, None


def _merit_at(index: SearchIndex, points: Floats, pose: Pose) -> float:
    found = match(index.field, points, pose, PEAK_SIGMAS)
    return merit(found) if found.pose.distance(pose) < SAME_M else 0.0
