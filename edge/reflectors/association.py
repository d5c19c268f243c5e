"""Decides which mapped reflector each spot is, by finding the largest set of pairs that one pose explains."""

import math

import numpy as np

from edge.maps import reflector_index as ix
from edge.reflectors import detection as dt
from edge.reflectors import fit
from fleet.arrays import Floats, Ints
from fleet.kernel import kernel

GATE = 13.8  # The chi-square gate for two degrees of freedom. One true pair in a thousand lies outside it.
MAX_CANDIDATES = 256
MAX_SEEDS = 24  # At most this many other pairs are tried as the start of a set.
CLEARLY_BETTER = 9.0  # Of two sets of the same size, one wins only if its chi-square is lower by this much.


@kernel
def _distance(rows: Floats, covariance: Floats) -> float:
    """Returns the squared Mahalanobis distance of the two rows that `fit.compare` filled in."""
    aa = fit.between(rows, 0, 0, covariance) + rows[0, fit.VARIANCE]
    bb = fit.between(rows, 1, 1, covariance) + rows[1, fit.VARIANCE]
    ab, a, b = fit.between(rows, 0, 1, covariance), rows[0, fit.MISS], rows[1, fit.MISS]
    return float((a * a * bb - 2 * a * b * ab + b * b * aa) / (aa * bb - ab * ab))


@kernel
def _candidates(
    spots: Floats, marks: Floats, nearby: Ints, pose: Floats, covariance: Floats, model: Floats
) -> Ints:
    """Returns the numbers of each spot and reflector that pass the gate as a pair on their own."""
    found, rows, count = np.empty((MAX_CANDIDATES, 2), np.int64), np.empty((2, 5)), 0
    c, s = math.cos(pose[2]), math.sin(pose[2])
    variance = covariance[0, 0] + covariance[1, 1] + model[fit.EXTRA_ALONG] + model[fit.EXTRA_ACROSS]
    for n in range(len(spots)):
        spot = spots[n]
        px, py = spot[dt.OX] + spot[dt.RANGE] * spot[dt.UX], spot[dt.OY] + spot[dt.RANGE] * spot[dt.UY]
        x, y = pose[0] + c * px - s * py, pose[1] + s * px + c * py
        reach_m = 1.0 + 6 * math.sqrt(variance + spot[dt.ACROSS] + covariance[2, 2] * (px * px + py * py))
        for number in nearby:
            if (marks[number, ix.X] - x) ** 2 + (marks[number, ix.Y] - y) ** 2 > reach_m**2:
                continue
            fit.compare(spot, marks[number], pose, model, rows)
            if count < MAX_CANDIDATES and _distance(rows, covariance) < GATE:
                found[count, 0], found[count, 1] = n, number
                count += 1
    return found[:count]


@kernel
def _grow(
    spots: Floats, marks: Floats, candidates: Ints, seed: int, prior: Floats, spread: Floats, model: Floats
) -> tuple[Ints, Floats, int, float]:
    """Grows a set from the candidate `seed`, by adding the best-fitting pair and refitting the pose.

    Returns the pairs, their pose, their number and their chi-square. A seed past the last candidate gives no
    pairs.
    """
    pairs, pose = np.empty(len(spots), np.int64), prior.copy()
    for n in range(len(spots)):
        pairs[n] = -1
    covariance, information, rows = spread.copy(), np.empty((3, 3)), np.empty((2, 5))
    fit.invert(spread, information)
    count, cost = 0, 0.0
    while True:
        best, least = -1, GATE
        for k in range(len(candidates)):
            free = pairs[candidates[k, 0]] < 0 and (count > 0 or k == seed)
            for n in range(len(spots)):
                free = free and pairs[n] != candidates[k, 1]
            if free:
                fit.compare(spots[candidates[k, 0]], marks[candidates[k, 1]], pose, model, rows)
                distance = _distance(rows, covariance)
                if distance < least:
                    best, least = k, distance
        if best < 0:
            return pairs, pose, count, cost
        pairs[candidates[best, 0]] = candidates[best, 1]
        count, cost = count + 1, cost + least
        for _ in range(2 if count <= 2 else 1):
            system = fit.normal_equations(spots, marks, pairs, pose, model, count < 0)
            fit.step(system, prior, information, pose, covariance)


@kernel
def associate(
    spots: Floats, marks: Floats, nearby: Ints, prior: Floats, spread: Floats, model: Floats
) -> tuple[Ints, Floats, int]:
    """Pairs spots with the `nearby` reflectors, given a `prior` pose and its covariance `spread`.

    Returns each spot's reflector or -1, the fitted pose, and the number of pairs. If two different sets fit
    about equally well, no spot is paired.
    """
    candidates = _candidates(spots, marks, nearby, prior, spread, model)
    pairs, pose, count, cost = _grow(spots, marks, candidates, len(candidates) - 1, prior, spread, model)
    runner_up_cost, seeds = math.inf, 0
    for seed in range(len(candidates)):
        if pairs[candidates[seed, 0]] == candidates[seed, 1] or seeds == MAX_SEEDS:
            continue
        seeds += 1
        others, other_pose, size, other_cost = _grow(spots, marks, candidates, seed, prior, spread, model)
        shared = 0
        for n in range(len(spots)):
            shared += pairs[n] >= 0 and pairs[n] == others[n]
        if size > count:
            runner_up_cost = math.inf
        elif size == count and shared < min(2, count):
            runner_up_cost = min(runner_up_cost, max(cost, other_cost))
        if size > count or (size == count and other_cost < cost):
            pairs, pose, count, cost = others, other_pose, size, other_cost
    if runner_up_cost < cost + CLEARLY_BETTER:
        return _grow(spots, marks, candidates, len(candidates), prior, spread, model)[:3]
    return pairs, pose, count
