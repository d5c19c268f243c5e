"""Draws a trajectory beside its reference, with its errors over time."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from fleet.arrays import Floats
from fleet.geometry import error_ellipse
from fleetloc.evaluation.accuracy import CHI2_95


def save_error_plot(path: Path, ours: Floats, true: Floats) -> None:
    """Writes the PNG for paired rows. The rows of `ours` may end in cov_xx, cov_xy and cov_yy."""
    figure = Figure(figsize=(13, 6), layout="constrained")
    axes = figure.subplot_mosaic([["track", "position"], ["track", "yaw"]])
    elapsed_s, errors = true[:, 0] - true[:, 0].min(), ours[:, 1:4] - true[:, 1:4]
    axes["track"].plot(true[:, 1], true[:, 2], color="#999999", linewidth=3, label="reference")
    axes["track"].plot(ours[:, 1], ours[:, 2], color="#0072b2", linewidth=1, label="estimate")
    axes["track"].set(aspect="equal", adjustable="datalim", xlabel="x (m)", ylabel="y (m)")
    axes["position"].plot(elapsed_s, np.hypot(errors[:, 0], errors[:, 1]), color="#0072b2", label="error")
    if ours.shape[1] > true.shape[1]:
        radius_m = np.sqrt(CHI2_95 * np.maximum(error_ellipse(ours[:, -3:]).major_variance, 0))
        axes["position"].plot(elapsed_s, radius_m, color="#e69f00", label="longer radius of the 95% ellipse")
    axes["position"].set(ylabel="position (m)", ylim=(0, None))
    axes["yaw"].plot(elapsed_s, np.angle(np.exp(1j * errors[:, 2])), color="#0072b2")
    axes["yaw"].set(xlabel="time (s)", ylabel="yaw error (rad)")
    for name in ("track", "position"):
        axes[name].legend(loc="upper right")
    figure.savefig(path, format="png", dpi=110)
