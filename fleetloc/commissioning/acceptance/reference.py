"""Compares a drive with a reference track, and looks for a simple cause of the difference."""

from dataclasses import dataclass

import numpy as np

from fleet.arrays import Bools, Floats
from fleetloc.commissioning.acceptance.drive import NO_DATA, Drive
from fleetloc.evaluation.accuracy import MAX_DIFF_S, Accuracy, accuracy_of
from fleetloc.evaluation.relative import aligned

REACH_S = 1.0  # A pose of the reference speaks for the drive this long before and after it.
_MAX_STEP_S = 0.25  # Between estimates that are further apart, a straight line is no estimate.
_COPY_M = 5e-5  # No instrument agrees with a vehicle this closely.
_EXPLAINED = 0.6  # A cause is worth naming if at most this share of the RMS error is left without it.


@dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison holds the poses that were paired with the reference, and the error at each row."""

    ours: Floats  # Rows of stamp, x, y and yaw, at the stamps of the reference.
    true: Floats
    accuracy: Accuracy
    # These have a value for each row of the drive, which counts only where the row is covered.
    covered: Bools
    error_m: Floats
    heading_error_rad: Floats
    over_bound: Bools

    @property
    def is_copy(self) -> bool:
        """Tells whether the reference is only the localizer's own track."""
        return self.accuracy.median_m < _COPY_M

    def offset_between(self, first_stamp: float, last_stamp: float) -> Floats | None:
        """Returns the mean of the estimate less the reference, or None if the reference has no pose then."""
        first, last = np.searchsorted(self.true[:, 0], [first_stamp, last_stamp])
        return _offsets(self.ours[first:last], self.true[first:last]).mean(axis=0) if last > first else None


def compare(drive: Drive, reference: Floats) -> Comparison | None:
    """Interpolates the drive at the reference's stamps. Returns None if none falls on a drivable pose."""
    rows = np.flatnonzero(~drive.is_in(NO_DATA))[::-1]  # Of rows with one stamp, the last knows the most.
    stamps, firsts = np.unique(drive.stamp[rows], return_index=True)
    rows, true = rows[firsts], reference[np.unique(reference[:, 0], return_index=True)[1]]
    before = rows[(np.searchsorted(stamps, true[:, 0], side="right") - 1).clip(0)]
    after = rows[np.searchsorted(stamps, true[:, 0]).clip(max=len(rows) - 1)]
    since_s, until_s = true[:, 0] - drive.stamp[before], drive.stamp[after] - true[:, 0]
    is_between = (np.minimum(since_s, until_s) >= 0) & (since_s + until_s <= _MAX_STEP_S)
    is_between &= drive.epoch[before] == drive.epoch[after]
    nearest = np.where(np.abs(since_s) <= np.abs(until_s), before, after)
    before, after = np.where(is_between, before, nearest), np.where(is_between, after, nearest)
    is_paired = is_between | (np.abs(drive.stamp[nearest] - true[:, 0]) <= MAX_DIFF_S)
    is_paired &= drive.driving[before] & drive.driving[after]
    if not is_paired.any():
        return None
    part = (since_s / np.maximum(since_s + until_s, 1e-9))[:, None]
    ours = np.column_stack([true[:, 0], drive.pose[before] + part * (drive.pose[after] - drive.pose[before])])
    ours, true, bound_m = ours[is_paired], true[is_paired], drive.bound_m[nearest[is_paired]]

    offsets = _offsets(ours, true)
    error_m = np.hypot(offsets[:, 0], offsets[:, 1])
    pair = np.searchsorted((true[1:, 0] + true[:-1, 0]) / 2, drive.stamp)
    covered = drive.driving & (np.abs(true[pair, 0] - drive.stamp) <= REACH_S)
    accuracy = accuracy_of(ours, true, len(reference))
    over_bound = covered & (error_m > bound_m)[pair]
    return Comparison(ours, true, accuracy, covered, error_m[pair], np.abs(offsets[pair, 2]), over_bound)


def likely_cause(comparison: Comparison) -> str | None:
    """Names the one fault of clock, frame or mount that would explain most of the error, if there is one."""
    ours, true = comparison.ours, comparison.true
    if len(true) < 10:  # Any of the causes would fit so few.
        return None
    errors = (ours[:, 1] - true[:, 1]) + 1j * (ours[:, 2] - true[:, 2])
    velocity = np.gradient(true[:, 1] + 1j * true[:, 2], true[:, 0] - true[0, 0])
    ahead_s = float(np.vdot(velocity, errors).real / max(np.vdot(velocity, velocity).real, 1e-9))
    heading = np.exp(1j * true[:, 3])
    lever_m = np.mean(errors / heading)
    fitted = aligned(ours, true) - true
    causes = {
        f"The poses run {abs(ahead_s) * 1e3:.0f} ms {'ahead of' if ahead_s > 0 else 'behind'} the reference, "
        "so a scanner's stamps or the reference's clock are off": errors - ahead_s * velocity,
        "The reference and the map differ by a shift and a turn, so their frames are not the same": (
            fitted[:, 1] + 1j * fitted[:, 2]
        ),
        f"The poses lie a constant {abs(lever_m) * 1e3:.0f} mm from the reference in the vehicle's frame, so "
        "a mount is off or the reference follows another point of the vehicle": errors - lever_m * heading,
    }
    left_m = {cause: float(np.sqrt(np.mean(np.abs(rest) ** 2))) for cause, rest in causes.items()}
    # A drive in one direction cannot tell these apart, so all that fit are named.
    limit_m = _EXPLAINED * comparison.accuracy.rmse_m
    named = [
        f"{cause}: without that, the RMS error would be {left_m[cause] * 1e3:,.0f} mm."
        for cause in sorted(left_m, key=left_m.__getitem__)
        if left_m[cause] <= limit_m
    ]
    return " Or: ".join(named) or None


def _offsets(ours: Floats, true: Floats) -> Floats:
    offsets = ours[:, 1:4] - true[:, 1:4]
    offsets[:, 2] = np.angle(np.exp(1j * offsets[:, 2]))
    return offsets
