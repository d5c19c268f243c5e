"""Finds the poses from which the spots of one scan look like mapped reflectors, without a prior pose.

It takes a few pairs of spots, called anchors, and lays each on every two reflectors that are equally far
apart. Each such placement is a guess of the pose. The guesses that explain most spots are then verified by
association.
"""

import itertools
import math

import numpy as np

from edge.maps import reflector_index as ix
from edge.reflectors import detection as dt
from edge.reflectors import fit
from edge.reflectors.association import associate
from edge.reflectors.scanner import Detections
from edge.reflectors.visibility import ABSENT
from fleet.arrays import Floats, Ints
from fleet.geometry import Pose, Region, wrap
from fleet.kernel import kernel

MIN_MATCHES = 3  # Two reflectors look the same from two places.
MIN_SHARE = 0.6  # At least this share of the spots must be mapped reflectors.
TOLERANCE_M = 0.2  # This allows for the errors of survey, radius and range together, before any fit.
BASELINE_M = 1.0  # Spots closer together give a poor heading.
MAX_ANCHORS = 12
MAX_GUESSES = 2048
# This many guesses take about a second. A search that needs more returns nothing, since it may have missed a
# place that looks the same.
MAX_TRIALS = 1_000_000
MAX_POSES = 128
SAME_M, SAME_RAD = 0.4, 0.1  # Poses this close are one place.
GUESS_COVARIANCE = np.diag([0.3, 0.3, 0.05]) ** 2
SLACK_M = 0.015  # This is added to the noise, for a scanner whose noise has not been learned yet.


def locate(index: ix.ReflectorIndex, detections: Detections, near: Region | None) -> list[Pose]:
    """Returns the poses that fit about as well as the best, best first, or none if the best is poor."""
    if len(detections) < MIN_MATCHES or detections.scanner is None:
        return []
    model = detections.scanner.model + np.array([SLACK_M**2, SLACK_M**2, 0, 0])
    return search(index, detections.spots, model, detections.extent_m, near, detections)


def search(
    index: ix.ReflectorIndex,
    spots: Floats,
    model: Floats,
    extent_m: float,
    near: Region | None,
    scan: Detections | None = None,
) -> list[Pose]:
    """Does the work of `locate` for any spots. Without their `scan`, no reflector counts as absent."""
    if len(spots) < MIN_MATCHES:
        return []
    fits: list[tuple[int, int, Pose]] = []
    tried: list[Pose] = []
    for guess in _guesses(index, spots, model, extent_m, near):
        if len(tried) < MAX_POSES and not any(_same(guess, other) for other in tried):
            tried.append(guess)
            matches, absent, pose = _verify(index, spots, model, extent_m, guess, scan)
            if matches >= MIN_MATCHES and (near is None or near.holds(pose)):
                fits.append((matches, absent, pose))
    if not fits:
        return []
    fits.sort(key=lambda each: each[1] - each[0])
    matches, absent, _ = fits[0]
    if matches < MIN_SHARE * len(spots) or matches - absent < MIN_MATCHES:
        return []
    # One reflector that was moved, or one vest, must not be what decides between two places.
    least = matches - absent - max(1, matches // 5)
    poses: list[Pose] = []
    for matches, absent, pose in fits:
        if matches - absent >= least and not any(_same(pose, other) for other in poses):
            poses.append(pose)
    return poses


def centres(spots: Floats, radius_m: float, model: Floats) -> Floats:
    """Returns the centres of the spots' reflectors in the vehicle frame, if they have this radius."""
    ranges = spots[:, dt.RANGE] + np.array([fit.depth_m(spot, radius_m, model) for spot in spots])
    places: Floats = spots[:, dt.OX : dt.OY + 1] + spots[:, dt.UX : dt.UY + 1] * ranges[:, None]
    return places


def _same(a: Pose, b: Pose) -> bool:
    return Region(a, SAME_M, SAME_RAD).holds(b)


def _verify(
    index: ix.ReflectorIndex,
    spots: Floats,
    model: Floats,
    extent_m: float,
    guess: Pose,
    scan: Detections | None,
) -> tuple[int, int, Pose]:
    """Associates near a guess. Returns the numbers of matched and absent reflectors, and the fitted pose."""
    nearby = index.near(guess.x, guess.y, extent_m)
    pairs, pose, count = associate(spots, index.marks, nearby, np.array(guess), GUESS_COVARIANCE, model)
    gone = nearby[:0] if scan is None else nearby[scan.look(index.marks, nearby, pose) == ABSENT]
    absent = set(gone.tolist()) - set(pairs.tolist())
    x, y, yaw = pose.tolist()
    return count, len(absent), Pose(x, y, wrap(yaw))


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
    bounds = np.array([*region.centre, region.radius_m + SAME_M, region.turn_rad + SAME_RAD])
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
                if trials > MAX_TRIALS:
                    return rows[:0]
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
