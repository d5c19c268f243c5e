"""Measures the errors that do not depend on a trajectory's frame: after alignment, and over stretches."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fleet.arrays import Floats
from fleet.geometry import Pose, rigid_fit


@dataclass(frozen=True)
class RelativeError:
    """The relative pose error compares the estimated and the true motion over stretches of `delta_m`."""

    delta_m: float
    stretches: int
    rmse_m: float
    mean_m: float
    max_m: float
    yaw_rmse_rad: float


def relative_error(ours: Floats, true: Floats, delta_m: float) -> RelativeError | None:
    """Computes the error of paired rows over consecutive stretches. Returns None if the path is too short."""
    order = np.argsort(true[:, 0], kind="stable")
    ours, true = ours[order], true[order]
    ends, travelled_m = [0], 0.0
    for index, step_m in enumerate(np.hypot(*np.diff(true[:, 1:3], axis=0).T).tolist(), 1):
        travelled_m += step_m
        if travelled_m >= delta_m:
            ends.append(index)
            travelled_m = 0.0
    errors = [_motion(true, *each).between(_motion(ours, *each)) for each in pairwise(ends)]
    if not errors:
        return None
    x, y, yaw = np.transpose(errors)
    distance, turn = np.hypot(x, y), np.angle(np.exp(1j * yaw))
    return RelativeError(
        delta_m=delta_m,
        stretches=len(errors),
        rmse_m=float(np.sqrt(np.mean(distance**2))),
        mean_m=float(distance.mean()),
        max_m=float(distance.max()),
        yaw_rmse_rad=float(np.sqrt(np.mean(turn**2))),
    )


def aligned(ours: Floats, true: Floats) -> Floats:
    """Returns the stamp, x, y and yaw of paired rows, rotated and shifted to fit the true positions best."""
    true_from_ours = rigid_fit(ours[:, 1:3], true[:, 1:3])
    positions = true_from_ours.transform(ours[:, 1:3])
    return np.column_stack([ours[:, 0], positions, ours[:, 3] + true_from_ours.yaw])


def _motion(track: Floats, first: int, last: int) -> Pose:
    return Pose(*track[first, 1:4].tolist()).between(Pose(*track[last, 1:4].tolist()))
