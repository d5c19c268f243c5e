"""Works out how a scanner moved from its scans alone, so that the other sensors can be checked against it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.matching.matcher import Match, match
from edge.measurements import Scan
from edge.scan.points import deskew, sweep_s
from edge.scan.sweep import Sigmas
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleetloc.commissioning.inspection.streams import MIN_GAP_S
from fleetloc.mapping.slam.keyframe import Submap, make_keyframe, thinned

MIN_POINTS = 40  # Fewer fit almost anywhere.
MIN_EXPLAINED = 0.6  # Scans this close together share at least that much.
# A leg ends after this distance or turn, when too little of its first scan is still in view to match against.
LEG_M, LEG_RAD = 0.6, 0.4
MAX_TURN_SIGMA_RAD = 0.01  # A match less sure of its heading, as in a round room, tells nothing.
MIN_RATE_CHANGE_RAD_S = 0.15  # Less stretches a scan too little to measure.
_TRIAL_SWEEP_S = 0.1  # Any value would do, as the turn rate that the matcher fits makes up for it.
_SIGMAS, _SKEW_SIGMAS = Sigmas(0.2, 0.06), Sigmas(0.2, 0.06, 0.5, 0.5, 1.0)
# These steps are tried while the speed is unknown. With the matcher's reach they cover 0.7 m or 0.4 rad
# between scans.
_FIRST_STEPS = (
    Pose(),
    *(Pose(0.35 * math.cos(k * math.pi / 3), 0.35 * math.sin(k * math.pi / 3)) for k in range(6)),
    *(Pose(yaw=turn) for turn in (-0.3, -0.15, 0.15, 0.3)),
)


class ScanMotion(NamedTuple):
    """This is the motion of the scanner itself, in the vehicle's axes according to its stated mount."""

    turns: Floats  # Each row is the start time, the end time and the turn between two scans.
    # Each row is the start, end, x, y and turn of a longer span that the scans constrain in all directions.
    legs: Floats
    sweeps_s: list[float]  # Estimates of how long after the first beam the last one fires.


class _Sweep(NamedTuple):
    """A sweep holds the points of one scan, in a frame with its origin at the scanner."""

    time: float  # This is the middle of the sweep, since a skewed scan shows the pose at that time.
    points: Floats  # These are not de-skewed, since that would need the sensors that are being checked.
    beams: int


class _Tracked(NamedTuple):
    """This is a sweep with its pose relative to the first scan of its leg."""

    start: float
    submap: Submap  # of the scan at `start`
    sweep: _Sweep
    pose: Pose


def scan_motion(scans: list[Scan]) -> ScanMotion:
    sweeps = [each for each in map(_sweep, scans) if len(each.points) >= MIN_POINTS]
    turns: list[tuple[float, ...]] = []
    legs: list[tuple[float, ...]] = []
    tracked: list[_Tracked] = []
    at, step = 0, None
    while at < len(sweeps) - 1:
        start, submap = sweeps[at].time, Submap([make_keyframe(sweeps[at].points, Pose())], [Pose()])
        before, pose, pinned = start, Pose(), False
        while at < len(sweeps) - 1 and pose.distance(Pose()) < LEG_M and abs(pose.yaw) < LEG_RAD:
            at += 1
            sweep = sweeps[at]
            found = _follow(submap, sweep.points, pose, step) if 0 < sweep.time - before < MIN_GAP_S else None
            if found is None:
                step = None
                break
            step = pose.between(found.pose)
            turns.append((before, sweep.time, step.yaw))
            before, pose, pinned = sweep.time, found.pose, found.pinned == 3
            tracked.append(_Tracked(start, submap, sweep, pose))
        if pinned:
            legs.append((start, before, *pose))
    table = np.array(turns).reshape(-1, 3)
    return ScanMotion(table, np.array(legs).reshape(-1, 5), list(_sweep_times_s(tracked, table)))


def _sweep(scan: Scan) -> _Sweep:
    points = thinned(deskew(replace(scan, geometry=replace(scan.geometry, origin=(0.0, 0.0)))))
    return _Sweep(scan.time + sweep_s(scan) / 2, points, len(scan.ranges))


def _sweep_times_s(tracked: list[_Tracked], turns: Floats) -> Iterator[float]:
    """Yields estimates of the time from the first beam to the last.

    A turn stretches a scan by its rate times the sweep's time. That shows between scans at two rates.
    """
    times, rates = turns[:, :2].mean(axis=1), turns[:, 2] / (turns[:, 1] - turns[:, 0])
    for start, submap, sweep, pose in tracked:
        then, now = np.interp((start, sweep.time), times, rates, left=math.nan, right=math.nan).tolist()
        if abs(now - then) > MIN_RATE_CHANGE_RAD_S:
            points = sweep.points.copy()
            points[:, pt.DELAY] = _TRIAL_SWEEP_S * (points[:, pt.BEAM] / sweep.beams - 0.5)
            yield _TRIAL_SWEEP_S * match(submap.field, points, pose, _SKEW_SIGMAS).skew[2] / (now - then)


def _follow(submap: Submap, points: Floats, last: Pose, step: Pose | None) -> Match | None:
    steps = _FIRST_STEPS if step is None else (step,)
    tries = (match(submap.field, points, last.compose(each), _SIGMAS) for each in steps)
    found = max(tries, key=lambda each: (each.explained + each.score) / 2 - each.seen_through)
    is_sound = found.explained >= MIN_EXPLAINED and found.information[2, 2] > MAX_TURN_SIGMA_RAD**-2
    return found if is_sound else None
