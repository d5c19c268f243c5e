"""Finds single scans of a recording on a map, each from nothing, by the rules of a starting vehicle."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge.inputs.recording import Recording, started
from edge.integrity.inquiry import first_hypotheses
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.matching.matcher import PLAIN
from edge.measurements import Scan
from edge.reflectors.tracker import ReflectorTracker
from edge.relocalization.places import Area, Query, Request, answer
from edge.relocalization.search import places_nats
from edge.scan.points import PATH_KNOTS, deskew, sweep_s
from fleet.arrays import Floats
from fleet.backports import StrEnum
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
    prepared, reflectors = PreparedMap(site_map), ReflectorTracker(recording.settings, Counter())
    reflectors.set_map(prepared.reflectors)
    nats = places_nats(prepared.area_m2, near)
    for number, (scan, points) in enumerate(scans):
        detections = reflectors.detect(scan, points)  # The intensity threshold is learned from all scans.
        if number % every == 0:
            result = answer(Request(scan.time, Query(prepared, points, detections, PLAIN), (), (Area(near),)))
            held = first_hypotheses(result, None, nats, unbroken=False) if result.found else None
            if held and held.is_decided:
                yield Answer(scan.stamp, Outcome.FOUND, held.each[held.leader].pose)
            else:
                yield Answer(scan.stamp, Outcome.AMBIGUOUS if held else Outcome.NOT_FOUND, None)


def deskewed_scans(recording: Recording) -> Iterator[tuple[Scan, Floats]]:
    """Wheels and gyro serve only to undo the motion during each sweep."""
    reckoning = Localizer(None, recording.settings, start=Pose(), rng=np.random.default_rng(0))
    for measurement in recording:
        estimate = reckoning.process(measurement)
        if isinstance(measurement, Scan) and estimate is not None:
            twist = reckoning.as_measured(estimate, measurement).twist
            path = np.outer(np.linspace(0.0, sweep_s(measurement), PATH_KNOTS), twist)
            yield measurement, deskew(measurement, path)
