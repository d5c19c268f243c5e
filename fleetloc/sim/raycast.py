"""Casts a sweep of beams, each from its own pose, at boxes and cylinders.

Shapes out of range are skipped, and each of the others meets only the beams that point its way.
A shape that holds the scanner is not seen.
"""

import math

import numpy as np

from fleet.arrays import Floats
from fleet.kernel import kernel
from fleetloc.sim.items import BRIGHTNESS, HALF_LENGTH, HALF_WIDTH, RETROREFLECTIVE, ROUND, YAW, X, Y

_GRAZING_SHARE = 0.3  # What a matt surface still returns when a beam grazes it.


@kernel
def cast(
    poses: Floats,
    mount_x: float,
    mount_y: float,
    angles: Floats,
    reach_m: float,
    standing: Floats,
    moving: Floats,
) -> tuple[Floats, Floats]:
    """The range (inf: nothing in reach) and brightness of beams at `angles` on a vehicle at `poses`."""
    count = len(angles)
    rays = np.empty((count, 4))  # origin, then direction
    headings = np.empty(count)
    for i in range(count):
        c, s = math.cos(poses[i, 2]), math.sin(poses[i, 2])
        turned = poses[i, 2] - poses[0, 2]
        headings[i] = poses[0, 2] + turned - math.tau * np.rint(turned / math.tau) + angles[i]
        rays[i, 0] = poses[i, 0] + c * mount_x - s * mount_y
        rays[i, 1] = poses[i, 1] + s * mount_x + c * mount_y
        rays[i, 2], rays[i, 3] = math.cos(headings[i]), math.sin(headings[i])

    # The sweep is an even fan from one point, give or take `drift_m` and `slack`.
    x, y = rays[count // 2, 0], rays[count // 2, 1]
    step = (headings[-1] - headings[0]) / max(count - 1, 1)
    drift_squared, slack = 0.0, 1e-9
    for i in range(count):
        drift_squared = max(drift_squared, (rays[i, 0] - x) ** 2 + (rays[i, 1] - y) ** 2)
        slack = max(slack, abs(headings[i] - headings[0] - step * i))
    drift_m = math.sqrt(drift_squared)

    ranges, brightness = np.full(count, np.inf), np.zeros(count)
    for shapes in (standing, moving):
        for k in range(len(shapes)):
            near_m = reach_m + drift_m + shapes[k, HALF_LENGTH] + shapes[k, HALF_WIDTH]
            if (shapes[k, X] - x) ** 2 + (shapes[k, Y] - y) ** 2 < near_m**2:
                low, high = _bearings(shapes[k], x, y, drift_m)
                _sweep(
                    shapes[k],
                    low - slack - headings[0],
                    high - low + 2 * slack,
                    step,
                    rays,
                    ranges,
                    brightness,
                )
    for i in range(count):
        if ranges[i] > reach_m:
            ranges[i], brightness[i] = np.inf, 0.0
    return ranges, brightness


@kernel
def _bearings(shape: Floats, x: float, y: float, drift_m: float) -> tuple[float, float]:
    """The directions in which the shape's box lies, from anywhere within `drift_m` of (x, y)."""
    c, s = math.cos(shape[YAW]), math.sin(shape[YAW])
    dx, dy = shape[X] - x, shape[Y] - y
    along, across = c * dx + s * dy, c * dy - s * dx
    half_length, half_width = shape[HALF_LENGTH] + drift_m, shape[HALF_WIDTH] + drift_m
    if abs(along) <= half_length and abs(across) <= half_width:
        return 0.0, math.tau
    low = high = 0.0
    for u in (along - half_length, along + half_length):
        for v in (across - half_width, across + half_width):
            from_centre = math.atan2(along * v - across * u, along * u + across * v)
            low, high = min(low, from_centre), max(high, from_centre)
    centre = math.atan2(dy, dx)
    return centre + low, centre + high


@kernel
def _sweep(
    shape: Floats, low: float, width: float, step: float, rays: Floats, ranges: Floats, brightness: Floats
) -> None:
    """Try the beams whose angle from the first is within [low, low + width], in any turn."""
    count = len(rays)
    if width >= math.tau or abs(step) < 1e-9:
        _hit(shape, 0, count, rays, ranges, brightness)
        return
    if step < 0:
        low, step = -low - width, -step
    low = low % math.tau - math.tau
    while low <= step * count:
        first, last = max(math.ceil(low / step), 0), min(math.floor((low + width) / step) + 1, count)
        if first < last:
            _hit(shape, first, last, rays, ranges, brightness)
        low += math.tau


@kernel
def _hit(shape: Floats, first: int, last: int, rays: Floats, ranges: Floats, brightness: Floats) -> None:
    c, s = math.cos(shape[YAW]), math.sin(shape[YAW])
    half_length, half_width = shape[HALF_LENGTH], shape[HALF_WIDTH]
    for i in range(first, last):
        dx, dy = rays[i, 0] - shape[X], rays[i, 1] - shape[Y]
        u, v = c * dx + s * dy, c * dy - s * dx
        du, dv = c * rays[i, 2] + s * rays[i, 3], c * rays[i, 3] - s * rays[i, 2]
        if shape[ROUND]:
            half_chord_squared = half_length**2 - (u * dv - v * du) ** 2
            if half_chord_squared < 0:
                continue
            half_chord = math.sqrt(half_chord_squared)
            enter, incidence = -(u * du + v * dv) - half_chord, half_chord / half_length
        else:
            u, du = (u, max(du, 1e-12)) if du >= 0 else (-u, -du)
            v, dv = (v, max(dv, 1e-12)) if dv >= 0 else (-v, -dv)
            enter_u, enter_v = (-half_length - u) / du, (-half_width - v) / dv
            enter, incidence = (enter_u, du) if enter_u > enter_v else (enter_v, dv)
            if enter > min((half_length - u) / du, (half_width - v) / dv):
                continue
        if 0 < enter < ranges[i]:
            ranges[i] = enter
            brightness[i] = shape[BRIGHTNESS]
            if shape[BRIGHTNESS] < RETROREFLECTIVE:
                brightness[i] *= _GRAZING_SHARE + (1 - _GRAZING_SHARE) * incidence
