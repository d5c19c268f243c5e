"""Measures the absolute error of a trajectory in the plane, without aligning it first."""

from dataclasses import dataclass

import numpy as np

from fleet.arrays import Floats, Ints
from fleet.errors import InputError

MAX_DIFF_S = 0.01  # Poses are paired if their stamps are this close, as in the tool evo.
CHI2_95 = 5.991464547  # This is the 95% quantile of chi-square with two degrees of freedom.


@dataclass(frozen=True)
class Accuracy:
    """Accuracy summarizes the position and heading errors of the poses that were paired with a reference."""

    pairs: int
    reference_poses: int
    rmse_m: float
    mean_m: float
    median_m: float
    p95_m: float
    max_m: float
    yaw_rmse_rad: float
    yaw_max_rad: float


@dataclass(frozen=True)
class BoundCheck:
    """This says how well the bounds held, among the drivable poses that were paired with a reference."""

    drivable: int
    over: int  # So many of them are further off than their bound.
    over_share: float
    median_m: float  # This is the median bound, since a wide one holds easily and is of no use.


def paired(estimate: Floats, reference: Floats, max_diff_s: float = MAX_DIFF_S) -> tuple[Floats, Floats]:
    """Pairs each row of the shorter trajectory with the row of the other that is nearest in time.

    Rows begin with stamp, x, y and yaw.
    """
    if len(reference) < len(estimate):
        ours, true = estimate[_nearest(estimate[:, 0], reference[:, 0])], reference
    else:
        ours, true = estimate, reference[_nearest(reference[:, 0], estimate[:, 0])]
    close = np.abs(ours[:, 0] - true[:, 0]) <= max_diff_s
    if not close.any():
        raise InputError(
            f"no stamps agree within {max_diff_s:g} s: the estimate runs from {_span(estimate)} and the "
            f"reference from {_span(reference)}; compare files of one recording, or raise --max-diff"
        )
    return ours[close], true[close]


def inside_ellipse(estimate: Floats, reference: Floats, max_diff_s: float = MAX_DIFF_S) -> float:
    """Returns the share of poses whose 95% ellipse holds the truth. Rows end in cov_xx, cov_xy and cov_yy."""
    ours, true = paired(estimate, reference, max_diff_s)
    (dx, dy), (xx, xy, yy) = (true[:, 1:3] - ours[:, 1:3]).T, ours[:, -3:].T
    determinant = xx * yy - xy**2
    inside = yy * dx**2 - 2 * xy * dx * dy + xx * dy**2 <= CHI2_95 * determinant
    return float(np.mean(inside & (determinant > 0) & (xx > 0)))


def check_bounds(estimate: Floats, reference: Floats, max_diff_s: float = MAX_DIFF_S) -> BoundCheck | None:
    """Returns None if no paired pose is drivable. Rows end in the bound, and 1 for a drivable pose."""
    ours, true = paired(estimate, reference, max_diff_s)
    is_drivable = ours[:, -1] > 0
    if not is_drivable.any():
        return None
    error_m, bound_m = np.hypot(*(ours[:, 1:3] - true[:, 1:3])[is_drivable].T), ours[is_drivable, -2]
    is_over = error_m > bound_m
    return BoundCheck(len(is_over), int(is_over.sum()), float(is_over.mean()), float(np.median(bound_m)))


def compare(estimate: Floats, reference: Floats, max_diff_s: float = MAX_DIFF_S) -> Accuracy:
    return accuracy_of(*paired(estimate, reference, max_diff_s), len(reference))


def accuracy_of(ours: Floats, true: Floats, reference_poses: int) -> Accuracy:
    """Computes the errors of rows that `paired` has matched up."""
    errors = ours[:, :4] - true[:, :4]
    distance = np.hypot(errors[:, 1], errors[:, 2])
    turn = np.abs((errors[:, 3] + np.pi) % (2 * np.pi) - np.pi)
    return Accuracy(
        pairs=len(errors),
        reference_poses=reference_poses,
        rmse_m=float(np.sqrt(np.mean(distance**2))),
        mean_m=float(distance.mean()),
        median_m=float(np.median(distance)),
        p95_m=float(np.percentile(distance, 95)),
        max_m=float(distance.max()),
        yaw_rmse_rad=float(np.sqrt(np.mean(turn**2))),
        yaw_max_rad=float(turn.max()),
    )


def _nearest(stamps: Floats, wanted: Floats) -> Ints:
    """Returns the index of the stamp nearest to each wanted one. `stamps` may be in any order.

    Where a stamp repeats, the last row counts, since that estimate used the most measurements.
    """
    order = np.argsort(stamps, kind="stable")
    ordered = stamps[order]
    above = np.minimum(np.searchsorted(ordered, wanted, side="right"), len(ordered) - 1)
    below = np.maximum(above - 1, 0)
    nearest = np.where(ordered[above] - wanted < wanted - ordered[below], above, below)
    return np.asarray(order[np.searchsorted(ordered, ordered[nearest], side="right") - 1], np.int64)


def _span(track: Floats) -> str:
    return f"{track[:, 0].min():.3f} to {track[:, 0].max():.3f}"
