"""Finds roughly where a scanner sits on the vehicle, from how it swings in turns.

Vectors are complex numbers. Over a leg that turns by `turn`, a scanner at `p` moves by the vehicle's travel
plus `p * (exp(i * turn) - 1)`, which is linear in `p`. The scans are not de-skewed, so the answer is good to
a few centimetres; `calibrate` gives millimetres.
"""

import cmath
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fleetloc.commissioning.inspection.agreement import CLEAR_SHARE, LEG_SPREAD, MIN_LEGS, Pairs, Travel

MIN_LEG_TURN_RAD = 0.2  # A leg that turns less hardly shows the position.
OUTLIER_M = 0.02  # Legs that miss by more, as when a wheel slips, count for less.
MIN_MARGIN_M = 0.05  # Skewed scans and slipping tyres explain this much.
MARGIN_SIGMAS = 4.0
MIN_VARIETY = 0.3  # This share of the travel must not go with the turns. On one circle, all of it does.
_REWEIGHTINGS = 10


class Position(NamedTuple):
    """This is a scanner's position in the vehicle frame, and how far off that may be."""

    place: complex
    margin_m: float
    travel: Travel  # What the same fit says of the scanner's yaw and the odometry's scale.


def scanner_position(pairs: Pairs, sense: int, crab_rad: float) -> Position | None:
    """Fits the position, with the scanner's yaw and the odometry's scale. None if the legs leave it open."""
    seen, told, swing = np.array(list(_legs(pairs, sense)), complex).reshape(-1, 3).T
    if np.count_nonzero(np.abs(swing) > MIN_LEG_TURN_RAD) < MIN_LEGS or not told.any():
        return None
    terms, weights = np.column_stack([told * cmath.exp(1j * crab_rad), swing]), np.ones(len(seen))
    apart = told - swing * np.vdot(swing, told) / np.vdot(swing, swing)
    if np.linalg.norm(apart) < MIN_VARIETY * np.linalg.norm(told):
        return None
    for _ in range(_REWEIGHTINGS):
        spread = np.linalg.pinv(terms.conj().T * weights @ terms)
        ratio, lever = spread @ (terms.conj().T * weights) @ seen
        misses = seen - terms @ (ratio, lever)
        weights = 1 / (1 + (np.abs(misses) / OUTLIER_M) ** 2)
    # Each leg's own miss says how far it may have pulled the answer (the sandwich estimator).
    ratio_sigma, sigma_m = np.linalg.norm(spread @ (terms.conj().T * weights) * misses, axis=1).tolist()
    fitting_share = np.mean(np.abs(misses) < MIN_MARGIN_M)
    if fitting_share < CLEAR_SHARE or not MARGIN_SIGMAS * ratio_sigma < LEG_SPREAD / 2 * abs(ratio):
        return None
    place, travel = complex(lever * abs(ratio) / ratio), Travel(-cmath.phase(ratio), float(abs(ratio)))
    return Position(place, MIN_MARGIN_M + MARGIN_SIGMAS * sigma_m, travel)


def _legs(pairs: Pairs, sense: int) -> Iterator[tuple[complex, complex, complex]]:
    """Yields the scanner's travel, the odometry's and the swing of each leg, in the axes of its start.

    The odometry's steps are laid along the headings that the scans show, as wheels measure turns badly.
    A speed without a turn rate gives no legs: it does not say about which point the vehicle turns.
    """
    for motion, summed in pairs:
        spans, turns = motion.turns[:, :2], sense * motion.turns[:, 2]
        steps = summed.over(spans, 0) + 1j * np.nan_to_num(summed.over(spans, 1))
        for start, end, x, y, turn in motion.legs:
            within = (spans[:, 0] >= start) & (spans[:, 1] <= end)
            told = (steps[within] * np.exp(1j * (turns[within].cumsum() - turns[within] / 2))).sum()
            if np.isfinite(told + summed.over(spans[within], 2).sum()):
                yield complex(x, sense * y), told, cmath.exp(1j * sense * turn) - 1
