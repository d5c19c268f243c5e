"""Cuts a drive into overlapping stretches, and measures how far dead reckoning misses the end of each.

Long stretches show the geometry, and short ones the delay. No one length suits both a small robot and a
truck, so there are several levels, each with stretches twice as long as the level before.
"""

import numpy as np

from fleet.arrays import Floats
from fleet.errors import InputError
from fleetloc.commissioning.calibration.reference import Reference
from fleetloc.mapping.mounts.drives import Drive
from fleetloc.mapping.mounts.reckoning import TURN_M

OVERLAP = 4  # So many stretches of a level cover each moment.
LONGEST_SHARE = 1 / 4  # The longest stretches cover this share of the drive.
MAX_LEVELS = 8
MIN_STRETCHES = 8  # Fewer cannot show their level's spread.
MIN_SAMPLES = 3  # A stretch needs this many poses of the reference.
MIN_DRIVE_M = 1.0

# These errors are fitted for every drive, after its own. `swing` is how far the reference's origin lies ahead
# of or behind the vehicle's.
SHARED_SIGMAS = {"crab": 0.02, "delay": 0.1, "swing": 0.05}


class Stretches:
    """This holds the stretches of one drive, with the true motion over each."""

    def __init__(self, drive: Drive, reference: Reference, crab: float) -> None:
        self._drive, self._crab, self._rows = drive, crab, reference.rows
        self.sigmas = drive.sigmas | SHARED_SIGMAS
        times = drive.times
        if len(times) > 1:
            self._rows = self._rows[(self._rows[:, 0] >= times[0]) & (self._rows[:, 0] <= times[-1])]
        if len(times) < 2 or len(self._rows) < MIN_SAMPLES * MIN_STRETCHES:
            raise InputError(
                f"too few poses of {reference.source} fall within the odometry's time; "
                "check that both have the same clock, or drive for longer"
            )
        arcs = drive.arcs(np.zeros(len(drive.sigmas)))
        self._true_turns = np.diff(np.interp(times, self._rows[:, 0], self._rows[:, 3]))
        self.has_turn = bool(np.isfinite(arcs[:, 2]).any())
        steps = np.nan_to_num([np.hypot(arcs[:, 0], np.nan_to_num(arcs[:, 1])), np.abs(arcs[:, 2])])
        distance, turned, breaks = (self._at_poses(each) for each in (*steps, np.isnan(arcs[:, 0])))
        self._cut(distance + TURN_M * turned, breaks + self._rows[:, 4])
        self.distance_m = distance[self._last] - distance[self._first]
        self.turned_rad = turned[self._last] - turned[self._first]
        self.true_moves = self._moves(self._rows[:, 1] + 1j * self._rows[:, 2], self._rows[:, 3])

    def misses(self, errors: Floats) -> Floats:
        """Returns each stretch's miss forward, left and in turn, in the frame of its start, given these
        errors.
        """
        crab, delay_s, swing = errors[-len(SHARED_SIGMAS) :]
        forward, left, turn = self._drive.arcs(errors[: -len(SHARED_SIGMAS)]).T
        turn, forward = np.where(np.isnan(turn), self._true_turns, turn), np.nan_to_num(forward)
        left = np.nan_to_num(left) + (self._crab + crab) * forward + swing * turn
        chords = (forward + 1j * left) * np.sinc(turn / (2 * np.pi)) * np.exp(1j * (turn.cumsum() - turn / 2))
        places = self._at_poses(chords.real, delay_s) + 1j * self._at_poses(chords.imag, delay_s)
        return self._moves(places, self._at_poses(turn, delay_s)) - self.true_moves

    def _at_poses(self, steps: Floats, delay_s: float = 0.0) -> Floats:
        """Returns the running total of the steps at the reference's times."""
        start = self._drive.times[0]  # A Unix time has too few digits left for the fit's trial steps.
        times = self._rows[:, 0] - start + delay_s
        return np.asarray(np.interp(times, self._drive.times - start, np.r_[0, steps.cumsum()]))

    def _moves(self, places: np.ndarray, yaws: Floats) -> Floats:
        shifts = (places[self._last] - places[self._first]) * np.exp(-1j * yaws[self._first])
        return np.column_stack([shifts.real, shifts.imag, yaws[self._last] - yaws[self._first]])

    def _cut(self, progress_m: Floats, breaks: Floats) -> None:
        total_m, levels = progress_m[-1] - progress_m[0], []
        for level in range(MAX_LEVELS if total_m > MIN_DRIVE_M else 0):
            length_m = LONGEST_SHARE * total_m / 2**level
            starts = np.arange(progress_m[0], progress_m[-1] - length_m, length_m / OVERLAP)
            first = np.unique(np.searchsorted(progress_m, starts, side="right"))
            last = np.minimum(np.searchsorted(progress_m, progress_m[first] + length_m), len(progress_m) - 1)
            kept = (last - first >= MIN_SAMPLES) & (breaks[first] == breaks[last])
            if kept.sum() >= MIN_STRETCHES:
                levels.append((first[kept], last[kept]))
        if not levels:
            raise InputError(
                f"the wheels report {total_m:.1f} m, too little in one piece to fit anything; "
                "record some tens of metres, with turns both ways"
            )
        self._first, self._last = np.concatenate(levels[::-1], axis=1)
        self.levels = np.repeat(np.arange(len(levels)), [len(first) for first, _ in levels[::-1]])
