"""Optimizes a sparse pose graph.

Loop closures are weighted robustly, so a false one does not bend the map.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fleet.arrays import Floats
from fleet.geometry import Pose

ROBUST_SIGMAS = 3.0
SETTLED_M = 1e-4


class Graph:
    """A pose graph holds poses, and measured steps between pairs of them. The first pose stays fixed."""

    def __init__(self) -> None:
        self.poses: list[Pose] = []
        self._edges: list[tuple[float, ...]] = []

    def link(self, first: int, second: int, step: Pose, information: Floats, *, loop: bool) -> None:
        """Adds an edge.

        `step` is the second pose seen from the first, and `information` is in the first's axes.
        """
        self._edges.append((first, second, loop, *step, *information.ravel()))

    def drop_loops(self) -> None:
        self._edges = [each for each in self._edges if not each[2]]

    def optimize(self, steps: int = 12, slack: float = 1.0) -> float:
        """Moves the poses to fit the edges, by Gauss-Newton. Returns the share of the loops that do not fit.

        The robust scale starts `slack` times too wide, so that a new loop that is far off can pull at all.
        """
        if not self._edges:
            return 0.0
        edges, poses = np.array(self._edges), np.array(self.poses)
        ends, loops = edges[:, :2].astype(np.int64), edges[:, 2] > 0
        information = edges[:, 6:].reshape(-1, 3, 3)
        columns = (3 * ends[:, :, None] + np.arange(3)).reshape(-1, 6)
        where = (columns.repeat(6, axis=1).ravel(), np.tile(columns, 6).ravel())
        for _ in range(steps):
            errors, jacobians = linearize(poses[ends[:, 0]], poses[ends[:, 1]], edges[:, 3:6])
            squared = np.einsum("ni,nij,nj->n", errors, information, errors)
            limit = (ROBUST_SIGMAS * slack) ** 2
            # Loops get Geman-McClure weights, which switch a false one off. Steps of the front end get Huber
            # weights, which only soften a bad one.
            weights = np.where(
                loops, (limit / (limit + squared)) ** 2, np.sqrt(limit / np.maximum(squared, limit))
            )
            weighted = jacobians.transpose(0, 2, 1) @ (information * weights[:, None, None])
            hessian = sparse.csc_matrix(((weighted @ jacobians).ravel(), where))[3:, 3:]
            gradient = np.bincount(columns.ravel(), (weighted @ errors[..., None]).ravel())[3:]
            factors = splu(
                hessian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
            step = factors.solve(-gradient).reshape(-1, 3)
            poses[1:] += step
            if slack == 1.0 and np.abs(step).max() < SETTLED_M:
                break
            slack = max(slack / 4, 1.0)
        self.poses = [Pose(*each) for each in poses.tolist()]
        return float(np.mean(squared[loops] > 4 * ROBUST_SIGMAS**2)) if loops.any() else 0.0


def linearize(first: Floats, second: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Returns each edge's error (n, 3), and its Jacobian by the two poses (n, 3, 6)."""
    c, s, (dx, dy, turn) = np.cos(first[:, 2]), np.sin(first[:, 2]), (second - first).T
    x, y = c * dx + s * dy, c * dy - s * dx
    errors = np.column_stack([x, y, turn]) - steps
    errors[:, 2] = (errors[:, 2] + np.pi) % (2 * np.pi) - np.pi
    zero, one = np.zeros(len(c)), np.ones(len(c))
    rows = [[-c, -s, y, c, s, zero], [s, -c, -x, -s, c, zero], [zero, zero, -one, zero, zero, one]]
    return errors, np.array(rows).transpose(2, 0, 1)
