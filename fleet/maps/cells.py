"""Defines the cells of the map, which is a normal distributions transform (NDT).

The map frame is divided into a grid of squares. A cell holds the mean and covariance (the moments) of the
surface points that were seen in one square. Cells are rows of a NumPy record array with the dtype `CELL`.
"""

import numpy as np

from fleet.arrays import Bools, Floats, Ints, Records

# This is the side of a cell. It is small enough to keep the two faces of a 10 cm wall apart. The matcher
# pools neighbours along a surface, so it loses nothing against larger cells.
CELL_M = 0.1

CELL = np.dtype(
    [
        ("ix", "<i4"),  # The cell covers [ix, ix + 1) * CELL_M.
        ("iy", "<i4"),
        ("count", "<f4"),  # How many points the moments stand for.
        ("mean", "<f4", 2),  # From the cell's lower left corner, so float32 is exact enough anywhere.
        ("cov", "<f4", 3),  # xx, xy, yy
        ("facing", "<f4", 2),  # Mean unit vector towards the observers; short if seen from all round.
        ("weight", "<f4"),  # The persistence, or 1 if it has not been judged. See persistence.py.
    ]
)


def cell_index(points: Floats) -> Ints:
    """Returns the (ix, iy) of the cell that holds each point (n, 2)."""
    return np.floor(points / CELL_M).astype(np.int64)


def cell_keys(ix: Ints, iy: Ints) -> Ints:
    """Returns one integer for each cell, which sorts by row and then by column."""
    return (iy.astype(np.int64) << 32) + ix


def means(cells: Records) -> Floats:
    """Returns the mean of each cell in the map frame, (n, 2)."""
    return np.asarray(np.column_stack([cells["ix"], cells["iy"]]) * CELL_M + cells["mean"], dtype=np.float64)


def cells_from_points(points: Floats, facing: Floats | None = None, counts: Floats | None = None) -> Records:
    """Builds cells from points (n, 2) in the map frame. `facing` holds unit vectors towards the observer."""
    index = cell_index(points)
    single = np.zeros(len(points), CELL)
    single["ix"], single["iy"] = index.T
    single["mean"] = points - index * CELL_M
    single["count"] = 1.0 if counts is None else counts
    single["facing"] = 0.0 if facing is None else facing
    single["weight"] = 1.0
    return pool(single)


def pool(cells: Records) -> Records:
    """Merges the cells that share a square, keeping their exact moments (Millqvist and Vinkas, 2.15)."""
    _, first, group = np.unique(cell_keys(cells["ix"], cells["iy"]), return_index=True, return_inverse=True)
    count = cells["count"].astype(np.float64)
    total = np.bincount(group, count, len(first))

    def average(columns: Floats) -> Floats:
        return np.column_stack([np.bincount(group, count * each, len(first)) / total for each in columns.T])

    mean = average(cells["mean"])
    dx, dy = (cells["mean"] - mean[group]).T
    pooled: Records = cells[first]
    pooled["count"] = total
    pooled["mean"] = mean
    pooled["cov"] = average(cells["cov"] + np.column_stack([dx * dx, dx * dy, dy * dy]))
    pooled["facing"] = average(cells["facing"])
    pooled["weight"] = average(cells["weight"][:, None])[:, 0]
    return pooled


def check_cells(cells: Records) -> None:
    """Raise ValueError unless cells that came from outside are physically possible."""

    def require(name: str, holds: Bools) -> None:
        if not holds.all():
            raise ValueError(f"a cell has an impossible {name}")

    rounding = 1.01  # Bounds hold for exact moments; these went through float32.
    require("count", (cells["count"] > 0) & np.isfinite(cells["count"]))
    require("mean", np.abs(cells["mean"] - CELL_M / 2) <= CELL_M / 2 * rounding)
    require("facing", np.abs(cells["facing"]) <= rounding)
    require("weight", (cells["weight"] >= 0) & (cells["weight"] <= rounding))
    require("covariance", np.abs(cells["cov"]) <= CELL_M**2)
    xx, xy, yy = cells["cov"].T
    require("covariance", (xx >= 0) & (yy >= 0) & (xy * xy <= xx * yy * rounding + 1e-14))
