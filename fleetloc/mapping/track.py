"""Interpolates a trajectory between its poses."""

import numpy as np

from fleet.arrays import Floats, Ints

SLOPE_S = 0.05  # Speeds are taken over this much to each side, so that close stamps do not magnify noise.


class Track:
    """A track holds poses at some times, and gives the pose and the motion at any time between them."""

    def __init__(self, rows: Floats) -> None:
        """Takes rows of time, x, y and yaw in any order. Where a time repeats, the last row counts."""
        self.times, last = np.unique(rows[::-1, 0], return_index=True)
        self.poses = rows[::-1][last, 1:]
        self.poses[:, 2] = np.unwrap(self.poses[:, 2])
        self._rates = np.zeros_like(self.poses)
        if len(self.times) > 1:
            before, after = (np.clip(self.times + s, *self.times[[0, -1]]) for s in (-SLOPE_S, SLOPE_S))
            for axis, values in enumerate(self.poses.T):
                change = np.interp(after, self.times, values) - np.interp(before, self.times, values)
                self._rates[:, axis] = change / np.maximum(after - before, 1e-9)

    def covers(self, first: float, last: float, max_gap_s: float) -> bool:
        """Tells whether poses enclose that span, with no gap between them longer than `max_gap_s`."""
        start, end = self.times.searchsorted(first, "right") - 1, self.times.searchsorted(last)
        if start < 0 or end >= len(self.times):
            return False
        return bool((np.diff(self.times[start : end + 1]) <= max_gap_s).all())

    def at(self, times: Floats) -> Floats:
        """Interpolates the poses with a cubic, and with a straight line past the ends. It needs two poses."""
        inside = np.clip(times, self.times[0], self.times[-1])
        i = np.minimum(self.times.searchsorted(inside, "right"), len(self.times) - 1) - 1
        gap = (self.times[i + 1] - self.times[i])[:, None]
        u, step = (inside - self.times[i])[:, None] / gap, self.poses[i + 1] - self.poses[i]
        bend = (1 - u) * (self._rates[i] * gap - step) - u * (self._rates[i + 1] * gap - step)
        beyond = (times - inside)[:, None] / gap
        return np.asarray(self.poses[i] + (u + beyond) * step + u * (1 - u) * bend)

    def motion(self, times: Floats) -> Floats:
        """Returns the poses at those times, relative to the first of them."""
        poses = self.at(times)
        x, y, yaw = (poses - poses[0]).T
        c, s = np.cos(poses[0, 2]), np.sin(poses[0, 2])
        return np.column_stack([c * x + s * y, c * y - s * x, yaw])


def closest(values: Floats, wanted: Floats) -> Ints:
    """Returns, for each wanted value, the index of the closest of `values`, which may be in any order."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    return order[np.searchsorted(ordered[:-1] + np.diff(ordered) / 2, wanted)]
