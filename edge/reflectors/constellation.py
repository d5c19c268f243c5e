"""Finds the poses from which the spots of one scan look like mapped reflectors, without a prior pose.

It takes a few pairs of spots, called anchors, and lays each on every two reflectors that are equally far
apart. Each such placement is a guess of the pose. The guesses that explain most spots are then verified by
association.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from edge.estimate import DECISIVE_NATS, PLACE_M, PLACE_RAD, Likelihood, same_place
from edge.maps import reflector_index as ix
from edge.reflectors import detection as dt
from edge.reflectors import fit
from edge.reflectors.association import associate
from edge.reflectors.likelihood import spot_likelihood
from edge.reflectors.scanner import Detections
from fleet.arrays import Floats, Ints
from fleet.geometry import Pose, Region, wrap
from fleet.kernel import kernel

MIN_MATCHES = 3  # Two reflectors look the same from two places.
TOLERANCE_M = 0.2  # This allows for the errors of survey, radius and range together, before any fit.
BASELINE_M = 1.0  # Spots closer together give a poor heading.
MAX_ANCHORS = 12
MAX_GUESSES = 2048
MAX_TRIALS = 1_000_000  # About a second. After so many, no further anchor is laid.
MAX_POSES = 128
GUESS_COVARIANCE = np.diag([0.3, 0.3, 0.05]) ** 2
_SLACK = np.array([0.015**2, 0.015**2, 0, 0])  # Added to the noise, which may not have been learned yet.


class Fitted(NamedTuple):
    """The pose near a guess at which the spots lie best on the survey."""

    pose: Pose
    matches: int
    likelihood: Likelihood


def locate(index: ix.ReflectorIndex, detections: Detections, near: Region | None) -> list[Pose]:
    """The poses at which a scan's spots fit the survey about as well as at the best, which is first."""
    if detections.scanner is None or len(detections) < MIN_MATCHES:
        return []
    found = search(index, detections.spots, detections.model + _SLACK, detections.extent_m, near, detections)
    return [each.pose for each in found]


def fitted(index: ix.ReflectorIndex, detections: Detections, guess: Pose) -> Fitted:
    if detections.scanner is None or not len(detections):
        return Fitted(guess, 0, Likelihood())
    return _fit(index, detections.spots, detections.model + _SLACK, detections.extent_m, guess, detections)


def search(
    index: ix.ReflectorIndex,
    spots: Floats,
    model: Floats,
    extent_m: float,
    near: Region | None,
    scan: Detections | None = None,
) -> list[Fitted]:
    """As `locate`. Without the `scan` that the spots came from, no reflector counts as seen through."""
    if len(spots) < MIN_MATCHES:
        return []
    fits: list[Fitted] = []
    tried: list[Pose] = []
    for guess in _guesses(index, spots, model, extent_m, near):
        if len(tried) < MAX_POSES and not any(same_place(guess, other) for other in tried):
            tried.append(guess)
            found = _fit(index, spots, model, extent_m, guess, scan)
            if (
                found.matches >= MIN_MATCHES
                and found.likelihood.total > 0
                and (not near or near.holds(found.pose))
            ):
                fits.append(found)
    fits.sort(key=lambda each: -each.likelihood.total)
    kept: list[Fitted] = []
    for each in fits:
        best = fits[0].likelihood
        is_plausible = each.likelihood.total >= best.total - best.chance - 2 * DECISIVE_NATS
        if is_plausible and not any(same_place(each.pose, other.pose) for other in kept):
            kept.append(each)
    return kept


def centres(spots: Floats, radius_m: float, model: Floats) -> Floats:
    """Returns the centres of the spots' reflectors in the vehicle frame, if they have this radius."""
    ranges = spots[:, dt.RANGE] + np.array([fit.depth_m(spot, radius_m, model) for spot in spots])
    places: Floats = spots[:, dt.OX : dt.OY + 1] + spots[:, dt.UX : dt.UY + 1] * ranges[:, None]
    return places


def _fit(
    index: ix.ReflectorIndex,
    spots: Floats,
    model: Floats,
    extent_m: float,
    guess: Pose,
    scan: Detections | None,
) -> Fitted:
    nearby = index.near(guess.x, guess.y, extent_m)
    pairs, pose, count = associate(spots, index.marks, nearby, np.array(guess), GUESS_COVARIANCE, model)
    absent = scan.count_absent(index.marks, nearby, pose, pairs) if scan else 0
    per_m2 = len(nearby) / (math.pi * extent_m**2)
    x, y, yaw = pose.tolist()
    return Fitted(
        Pose(x, y, wrap(yaw)),
        count,
        spot_likelihood(spots, index.marks, pairs, pose, model, per_m2, absent, free=True),
    )


def _anchors(places: Floats) -> Ints:
    """Chooses the pairs of spots to lay on the map.

    Short pairs come first because they are cheap to search for. No spot is in more than three, since any may
    be false.
    """
    gaps = np.linalg.norm(places[:, None] - places, axis=2)
    couples = sorted(
        itertools.combinations(range(len(places)), 2), key=lambda two: (gaps[two] < BASELINE_M, gaps[two])
    )
    uses, chosen = [0] * len(places), []
    for a, b in couples:
        if max(uses[a], uses[b]) < 3:
            uses[a], uses[b] = uses[a] + 1, uses[b] + 1
            chosen.append((a, b))
    return np.array(chosen[:MAX_ANCHORS], np.int64)


def _guesses(
    index: ix.ReflectorIndex, spots: Floats, model: Floats, extent_m: float, near: Region | None
) -> list[Pose]:
    """Returns rough poses, with those that explain most spots first."""
    places = centres(spots, index.usual_radius_m, model)
    if near is None or near.radius_m > 1e4:
        firsts = np.arange(len(index))
    else:
        firsts = index.near(near.centre.x, near.centre.y, near.radius_m + extent_m)
    region = near or Region(Pose(), math.inf)
    bounds = np.array([*region.centre, region.radius_m + PLACE_M, region.turn_rad + PLACE_RAD])
    rows = _lay_anchors(index.keys, index.marks, firsts, places, _anchors(places), bounds)
    rows = rows[rows[:, 3] >= 0.6 * rows[:, 3].max(initial=0)]
    return [Pose(*row) for row in rows[np.argsort(-rows[:, 3], kind="stable"), :3].tolist()]


@kernel
def _hits(
    keys: Ints, marks: Floats, places: Floats, pose: Floats, anchor: Ints, least: int, spare: Ints
) -> int:
    """Counts the spots that fall near a reflector from `pose`, but stops once they cannot reach `least`."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    a, b = places[anchor[0]], places[anchor[1]]
    baseline_m, hits = max(math.hypot(a[0] - b[0], a[1] - b[1]), BASELINE_M), len(places)
    for n in range(len(places)):
        x, y = places[n, 0], places[n, 1]
        lever = math.hypot(x - 0.5 * (a[0] + b[0]), y - 0.5 * (a[1] + b[1])) / baseline_m
        reach_m = TOLERANCE_M * (1.0 + 0.25 * lever)
        if ix.gather(keys, marks, pose[0] + c * x - s * y, pose[1] + s * x + c * y, reach_m, spare) == 0:
            hits -= 1
            if hits < least:
                break
    return hits


@kernel
def _lay_anchors(
    keys: Ints, marks: Floats, firsts: Ints, places: Floats, anchors: Ints, bounds: Floats
) -> Floats:
    """Lays each anchor on every two reflectors that are equally far apart.

    Returns a row of x, y, yaw and hits for each good guess. `bounds` holds the allowed region's centre pose,
    radius and turn.
    """
    rows, count, pose = np.empty((MAX_GUESSES, 4)), 0, np.empty(3)
    trials = 0
    seconds, spare, least = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64), MIN_MATCHES
    for k in range(len(anchors)):
        if trials > MAX_TRIALS:
            break
        a, b = places[anchors[k, 0]], places[anchors[k, 1]]
        gap_m, heading = math.hypot(b[0] - a[0], b[1] - a[1]), math.atan2(b[1] - a[1], b[0] - a[0])
        mid_x, mid_y = 0.5 * (a[0] + b[0]), 0.5 * (a[1] + b[1])
        for i in firsts:
            for m in range(ix.gather(keys, marks, marks[i, 0], marks[i, 1], gap_m + TOLERANCE_M, seconds)):
                dx, dy = marks[seconds[m], 0] - marks[i, 0], marks[seconds[m], 1] - marks[i, 1]
                if dx * dx + dy * dy <= max(gap_m - TOLERANCE_M, 0.0) ** 2:
                    continue
                pose[2] = math.atan2(dy, dx) - heading
                c, s = math.cos(pose[2]), math.sin(pose[2])
                pose[0] = marks[i, 0] + 0.5 * dx - c * mid_x + s * mid_y
                pose[1] = marks[i, 1] + 0.5 * dy - s * mid_x - c * mid_y
                off_m = math.hypot(pose[0] - bounds[0], pose[1] - bounds[1])
                if off_m > bounds[3] or math.acos(math.cos(pose[2] - bounds[2])) > bounds[4]:
                    continue
                trials += 1
                hits = _hits(keys, marks, places, pose, anchors[k], least, spare)
                if hits >= least:
                    least = max(least, int(0.6 * hits))
                    count, least = _keep(rows, count, pose, hits, least)
    return rows[:count]


@kernel
def _keep(rows: Floats, count: int, pose: Floats, hits: int, least: int) -> tuple[int, int]:
    """Stores a guess, in place of the worst if `rows` is full.

    Returns the new number of rows, and the hits that further guesses need.
    """
    slot = count
    if count == len(rows):
        slot = 0
        for k in range(count):
            slot = k if rows[k, 3] < rows[slot, 3] else slot
        least = max(least, int(rows[slot, 3]) + (rows[slot, 3] >= hits))
    rows[slot, 0], rows[slot, 1], rows[slot, 2], rows[slot, 3] = pose[0], pose[1], pose[2], hits
    return max(count, slot + 1), least
