"""Compares the motion that a scanner's scans show with the motion that the odometry or the gyro reports.

Each function returns None unless the data gives a clear answer. A leg is a span of several scans: see
`ScanMotion`.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from fleet.arrays import Floats
from fleetloc.commissioning.inspection.clips import SummedMotion
from fleetloc.commissioning.inspection.scan_motion import ScanMotion

MIN_TURN_RATE_RAD_S = 0.1  # Slower turns drown in noise and bias.
MIN_TURNED_RAD = 0.5  # It takes this much turning in all to tell which way a sensor counts.
# This share of the data must agree. Wheels slip and matches fail, but not more often than that.
CLEAR_SHARE = 0.75
MIN_LEG_M, MIN_LEGS = 0.15, 5  # Shorter legs have no clear direction, and fewer may agree by chance.
MOUNT_SLACK_M = 0.5  # A scanner may sit this far from its stated mount, and so swing sideways in a turn.
MAX_SWING = 0.2  # A leg counts only if that swing would be less than this share of its travel.
LEG_SPREAD = 0.2  # Legs agree within this, in radians and as a share of their length.
DELAYS_S = np.arange(-150, 151) * 0.002  # These delays are tried.
MIN_DELAY_S = 0.02  # A skewed scan cannot show a shorter delay.
MIN_DELAY_CLIPS = 3  # One turn may be a wheel's slip.
MIN_CLIP_TURNS = 5  # Fewer leave nothing over once scale, bias and delay are fitted.
MAX_DELAY_SIGMA_S = 0.012  # A less certain delay is of no use as a setting,
MAX_DELAY_SIGMA_SHARE = 0.2  # unless it is so long that its sigma is under this share of it.
BOOTSTRAP_DRAWS = 200  # This many draws give the delay's sigma to a twentieth.
OUTLIER_RAD = 0.01  # Turns between two scans that differ by more count for less.
MIN_SWEEP_ESTIMATES = 12  # The quartiles of fewer estimates mean little.
MIN_SWEEP_ERROR_S = 0.04  # Less bends a scan by about a degree in a fast turn.

Pairs = list[tuple[ScanMotion, SummedMotion]]  # There is one pair for each clip.


class Travel(NamedTuple):
    """This says how the scanner's travel differs from the odometry's, in direction and in length."""

    yaw_rad: float  # Turns the scanner's travel onto the odometry's.
    scale: float  # The scanner's travel over the odometry's.


class Delay(NamedTuple):
    """A delay is how late the scans are stamped, compared with another sensor."""

    late_s: float
    margin_s: float  # The delay may be off by this much.


def turn_sense(pairs: Pairs) -> int | None:
    """Returns 1 if the scanner and the other sensor turn the same way, and -1 if they turn opposite ways."""
    same = opposite = 0.0
    for motion, summed in pairs:
        spans, seen = motion.turns[:, :2], motion.turns[:, 2]
        turning = np.abs(seen) > MIN_TURN_RATE_RAD_S * (spans[:, 1] - spans[:, 0])
        products = (seen * np.sign(summed.over(spans, 2)))[turning]
        same, opposite = same + products[products > 0].sum(), opposite - products[products < 0].sum()
    if max(same, opposite) < max(MIN_TURNED_RAD, CLEAR_SHARE * (same + opposite)):
        return None
    return 1 if same > opposite else -1


def turn_ratio(pairs: Pairs) -> float | None:
    """Returns how many times as far as the scanner the other sensor turns, whichever way."""
    told_rad = seen_rad = 0.0
    for motion, summed in pairs:
        spans, seen = motion.turns[:, :2], np.abs(motion.turns[:, 2])
        told = np.abs(summed.over(spans, 2))
        turning = (seen > MIN_TURN_RATE_RAD_S * (spans[:, 1] - spans[:, 0])) & np.isfinite(told)
        told_rad, seen_rad = told_rad + told[turning].sum(), seen_rad + seen[turning].sum()
    return float(told_rad / seen_rad) if seen_rad >= MIN_TURNED_RAD else None


def travel(pairs: Pairs, sense: int, origin: complex) -> Travel | None:
    """Compares the scanner's travel with the odometry's.

    Vectors are complex numbers here. `origin` is the scanner's position on the vehicle.
    """
    rows = []
    for motion, summed in pairs:
        spans, (x, y, turn) = motion.legs[:, :2], motion.legs[:, 2:].T
        seen = (x + 1j * sense * y) * np.exp(-0.5j * sense * turn)  # In the axes halfway along the leg.
        told = summed.over(spans, 0) + 1j * np.nan_to_num(summed.over(spans, 1))
        straight = np.abs(turn) * (abs(origin) + MOUNT_SLACK_M) < MAX_SWING * np.abs(seen)
        usable = straight & (np.abs(seen) > MIN_LEG_M) & (np.abs(told) > 0)
        rows += list(np.column_stack([seen, told, 1j * sense * turn * origin])[usable])
    if len(rows) < MIN_LEGS:
        return None
    seen, told, swing = np.array(rows).T
    ratios = (told + swing * np.abs(told / seen)) / seen
    near = np.abs(np.log(ratios[:, None] / ratios)) < LEG_SPREAD
    agreeing = ratios[near[near.sum(axis=1).argmax()]]
    if len(agreeing) < max(MIN_LEGS, CLEAR_SHARE * len(ratios)):
        return None
    offsets = np.log(agreeing / agreeing[0])
    ratio = agreeing[0] * cmath.exp(complex(np.median(offsets.real), np.median(offsets.imag)))
    return Travel(cmath.phase(ratio), 1 / float(abs(ratio)))


def misstated_sweep_s(motions: list[ScanMotion], stated_s: float) -> float | None:
    """Returns the time from the first beam to the last, if that is clearly not the stated one."""
    estimates_s = [each for motion in motions for each in motion.sweeps_s]
    if len(estimates_s) < MIN_SWEEP_ESTIMATES:
        return None
    low_s, median_s, high_s = np.percentile(estimates_s, (25, 50, 75)).tolist()
    allowed_s = max(MIN_SWEEP_ERROR_S, high_s - low_s, abs(stated_s) / 2)
    return median_s if abs(median_s - stated_s) > allowed_s else None


def delay(pairs: Pairs, sense: int) -> Delay | None:
    """Finds the shift in time at which the turns agree best. Only changes of the turn rate show it."""
    costs = np.array([each for pair in pairs if (each := _delay_costs(*pair, sense)) is not None])
    if len(costs) < MIN_DELAY_CLIPS:
        return None
    # How far the answer moves with the choice of clips is its error (the bootstrap).
    draws = np.random.default_rng(0).integers(len(costs), size=(BOOTSTRAP_DRAWS, len(costs)))
    sigma_s = float(DELAYS_S[costs[draws].sum(axis=1).argmin(axis=1)].std())
    best = int(costs.sum(axis=0).argmin())
    allowed_s = max(MAX_DELAY_SIGMA_S, MAX_DELAY_SIGMA_SHARE * abs(DELAYS_S.item(best)))
    if sigma_s > allowed_s or best in (0, len(DELAYS_S) - 1):
        return None
    timing_slack_s = max(summed.timing_slack_s for _, summed in pairs)
    return Delay(DELAYS_S.item(best), max(3 * sigma_s, MIN_DELAY_S) + timing_slack_s)


def _delay_costs(motion: ScanMotion, summed: SummedMotion, sense: int) -> Floats | None:
    """Returns the misfit at each of DELAYS_S, with the other sensor's scale and bias fitted anew for each."""
    told = summed.over(motion.turns[:, :2] - DELAYS_S[:, None, None], 2)
    known = np.isfinite(told).all(axis=0)
    start, end, seen = motion.turns[known].T
    if len(seen) < MIN_CLIP_TURNS or np.ptp(seen / (end - start)) < MIN_TURN_RATE_RAD_S:
        return None
    steady = (end - start) / math.hypot(*(end - start))  # What a bias adds, as a unit vector.
    seen = sense * (seen - steady * (seen @ steady))
    told = told[:, known] - np.outer(told[:, known] @ steady, steady)
    scales = np.maximum(told @ seen, 0.0) / np.maximum((told**2).sum(axis=1), 1e-12)
    return np.asarray(np.log1p(((seen - scales[:, None] * told) / OUTLIER_RAD) ** 2).sum(axis=1))
